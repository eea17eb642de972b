// Times, counts and the daemon's fixed words, as people read them.

import { Refusal, now } from "./api.js";

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

const CARDS = new Map([
  ["mifare_classic_1k", "MIFARE Classic 1K"],
  ["mifare_classic_4k", "MIFARE Classic 4K"],
  ["mifare_mini", "MIFARE Mini"],
  ["mifare_plus", "MIFARE Plus"],
  ["mifare_desfire", "MIFARE DESFire"],
  ["mifare_ultralight", "Ultralight or NTAG"],
  ["iso14443_4", "ISO 14443-4"],
  ["iso14443a", "ISO 14443 A"],
  ["iso14443b", "ISO 14443 B"],
  ["iso15693", "ISO 15693"],
  ["em4100", "EM4100"],
  ["em4150", "EM4150"],
  ["hitag1", "Hitag 1"],
  ["hitag2", "Hitag 2"],
  ["hitags", "Hitag S"],
  ["bis_c", "BIS C"],
  ["unknown", "Unknown type"],
]);

// "reported" and "timeout" are the ordinary ways to leave, and need no remark.
const REASONS = new Map([
  ["reported", ""],
  ["timeout", ""],
  ["resumed", "resumed: it was there all along"],
  ["repeated", "repeated: back within the debounce time"],
  ["superseded", "superseded by a new arrival"],
  ["untracked", "untracked: this reader reports only once"],
  ["reader_lost", "the reader was lost"],
  ["shutdown", "the reader was stopped"],
  ["restart", "the daemon was restarted"],
]);

const DENIALS = new Map([
  ["unknown", "not in the tag list"],
  ["not_allowed", "not allowed here"],
  ["not_yet_valid", "not yet valid"],
  ["expired", "expired"],
  ["unverified", "not verified"],
]);

const SWITCH_REASONS = new Map([
  ["tag", "for a granted tag"],
  ["socket", "by a command on the socket"],
  ["mqtt", "by a command over MQTT"],
  ["http", "by a command over HTTP"],
  ["elapsed", "the pulse ended"],
  ["departed", "the tag left"],
  ["failed", "after it failed to turn on"],
  ["start", "at the daemon’s start"],
  ["reload", "at a reload"],
  ["shutdown", "at the daemon’s stop"],
]);

const LONGEST_DATA = 120;

const GAPS = new Map([
  ["pruned", "pruned from the journal"],
  ["unstored", "could not be stored"],
]);

export const joined = (...parts) => parts.filter(Boolean).join(" · ");

export const counted = (count, noun) =>
  `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

export const capitalised = (word) => word.charAt(0).toUpperCase() + word.slice(1);

export const clock = (time) => CLOCK.format(time);

/** The time of day, after the date unless that is today's. */
export function moment(time) {
  const today = new Date(time).toDateString() === new Date(now()).toDateString();
  return today ? clock(time) : `${DAY.format(time)} ${clock(time)}`;
}

export function duration(seconds) {
  if (seconds < 59.95) return `${seconds.toFixed(1)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

export const bytes = (size) =>
  size < 1e6 ? `${Math.ceil(size / 1e3)} kB` : `${(size / 1e6).toFixed(1)} MB`;

export const readerTitle = ({ name, label }) =>
  label && name ? `${label} (${name})` : (label ?? name);

/** A failed request, as a sentence. */
export const causeOf = (error) =>
  error instanceof Refusal ? `The daemon says: ${error.message}.` : "The daemon does not answer.";

/** Goes on from "The daemon". After a crash, only the last sign of life is known. */
export function downtimeWords({ start, end, crashed }) {
  const [from, to] = [Date.parse(start), Date.parse(end)];
  const length = duration((to - from) / 1000);
  return crashed
    ? `crashed or lost power after ${moment(from)}, and was down for up to ${length}`
    : `was stopped at ${moment(from)}, and was down for ${length}`;
}

const denialWords = ({ denial }) => DENIALS.get(denial) ?? denial;

/** Such as "Denied: expired". Empty if the reader makes no decisions. */
export function decision(event) {
  if (!event.access) return "";
  return capitalised(event.access) + (event.denial ? `: ${denialWords(event)}` : "");
}

export function cardType(tag) {
  const name = tag.product ?? tag.technology;
  return joined(CARDS.get(name) ?? name, tag.uid_kind === "random" && "random uid");
}

export function eventTitle({ type, kind }) {
  if (type === "gap") return "Gap";
  return type === "switch" ? `Switch ${kind}` : capitalised(kind);
}

function dataWords({ error, records, text, hex }) {
  if (error) return `data not read: ${error}`;
  const read = records?.map((one) => one.url ?? one.text ?? one.type).join(", ") ?? text ?? hex;
  const letters = [...(read || "empty")];
  return `data: ${letters.slice(0, LONGEST_DATA).join("")}${letters.length > LONGEST_DATA ? "…" : ""}`;
}

export function eventDetails(event) {
  if (event.type === "gap") {
    if (event.kind === "reset") return "The journal was replaced";
    const events = event.count === null ? "Some events" : counted(event.count, "event");
    return `${events} ${GAPS.get(event.kind) ?? "missing"}`;
  }
  if (event.type === "switch")
    return joined(event.switch, SWITCH_REASONS.get(event.reason) ?? event.reason);
  if (event.type !== "tag") return event.reason ?? "";
  const main =
    event.kind === "arrived" ? cardType(event) : event.dwell && `after ${duration(event.dwell)}`;
  const delay = event.delay != null && `delay: read up to ${duration(event.delay)} earlier`;
  return joined(
    denialWords(event),
    main,
    REASONS.get(event.reason) ?? event.reason,
    delay,
    event.verified && "verified",
    event.verified === false && event.denial !== "unverified" && "not verified",
    event.data && dataWords(event.data),
  );
}
