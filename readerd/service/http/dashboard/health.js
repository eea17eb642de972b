// The state of the journal, the tag list and the outputs: a list of all, and banners for faults.

import { pulse } from "./commands.js";
import { byId, element, setText, showText, syncChildren } from "./dom.js";
import { toast } from "./toast.js";
import { bytes, capitalised, counted, downtimeWords, joined, moment } from "./wording.js";

const MAX_NAMED = 3;
const MASKED_PATH = /\/\*+$/;
// These only listen, so there is nothing to say of them unless they fail.
const LISTENERS = ["socket", "http"];

/** Those with a fault come first. */
export function healthItems(status) {
  const outputs = status.outputs.filter(
    (output) => output.state !== "ok" || !LISTENERS.includes(output.type),
  );
  return [
    journalItem(status.journal),
    ...(status.tags ? [tagListItem(status.tags)] : []),
    ...outputs.map((output) => outputItem(output, status)),
    daemonItem(status),
  ].sort((one, other) => (one.state === "ok") - (other.state === "ok"));
}

export function showHealth(status) {
  const keyOf = (item) => `${item.title} ${item.pulsed}`;
  syncChildren(byId("health"), healthItems(status), keyOf, createItem, updateItem);
}

/** Without a status, it shows none. */
export function showWarnings(status) {
  const shown = status ? [...warnings(status)] : [];
  byId("warnings").hidden = !shown.length;
  syncChildren(byId("warnings"), shown, ([text]) => text, createBanner);
}

// They leave out backlogs and causes, which change: a screen reader would read each change aloud.
function* warnings({ journal, tags, outputs, readers }) {
  if (journal.state !== "ok")
    yield [`The journal is ${journal.state}. New events show here, but may not be stored.`];
  if (tags?.state === "stale")
    yield ["The tag list is stale: the last good one is in force. A revocation may be waiting."];
  if (tags?.state === "missing") yield ["There is no good tag list, so every tag is denied."];
  const failing = outputs.filter((output) => output.state !== "ok").map(outputTitle);
  if (failing.length) yield [`Failing: ${few(failing)}.`];
  const tampered = readers.filter((one) => one.tampered).map((one) => one.label ?? one.name);
  if (tampered.length) yield [`Tampered: ${few(tampered)}.`, "#readers-title"];
}

function few(names) {
  const more = names.length - MAX_NAMED;
  return names.slice(0, MAX_NAMED).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

function createBanner([text, target = "#health-title"]) {
  const link = element("a", "", "Details");
  link.href = target;
  return element("p", "banner", `${text} `, link);
}

function journalItem({ state, reason, first_seq: first, last_seq: last, size, unstored }) {
  const stored = counted(first === null ? 0 : last - first + 1, "event");
  const facts = joined(stored, bytes(size), unstored && `${unstored.toLocaleString()} not stored`);
  return { title: "Journal", state, reason, facts };
}

function tagListItem({ state, reason, count }) {
  return { title: "Tag list", state, reason, facts: `${counted(count, "tag")} in force` };
}

const outputTitle = ({ type, name }) =>
  name === type && !["switch", "webhook"].includes(type)
    ? type.toUpperCase()
    : `${capitalised(type)} ${name}`;

function outputItem(output, status) {
  const { type, name, state, reason, address, backlog } = output;
  const waiting = backlog ? `${counted(backlog, "event")} waiting` : "No backlog";
  const pulsed = type === "switch" && status.pulse_switches.includes(name) ? name : null;
  const facts = joined(backlog !== null && waiting, address?.replace(MASKED_PATH, ""));
  return { title: outputTitle(output), state, reason, facts, pulsed };
}

function daemonItem({ started, downtimes }) {
  const last = downtimes.at(-1);
  const before = last ? ` Before that, it ${downtimeWords(last)}.` : "";
  return { title: "Daemon", state: "ok", facts: `Running since ${moment(Date.parse(started))}.${before}` };
}

function createItem({ title, pulsed }) {
  const heading = element("div", "title", element("h3", "", title), element("span", "state"));
  const item = element("li", "", heading, element("p", "facts quiet"), element("p", "reason"));
  if (pulsed) {
    const button = element("button", "", "Pulse");
    button.setAttribute("aria-label", `Pulse ${pulsed}`);
    button.addEventListener("click", () => pulse(pulsed, toast));
    heading.lastChild.before(button);
  }
  return item;
}

function updateItem(node, { state, facts, reason }) {
  node.dataset.health = state;
  setText(node.querySelector(".state"), state === "ok" ? "OK" : capitalised(state));
  showText(node.querySelector(".facts"), facts);
  showText(node.querySelector(".reason"), reason ?? "");
}
