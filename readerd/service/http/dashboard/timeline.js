// A lane for each reader, with a bar for each presentation and each outage. A band
// across all lanes shows when the daemon was down.

import { now, timeOf } from "./api.js";
import { shownNumber } from "./card-number.js";
import { byId, element, setText, showText, syncChildren } from "./dom.js";
import { chosenReaders } from "./reader-filter.js";
import { rememberChoice } from "./saved.js";
import { clock, downtimeWords, duration, joined, moment } from "./wording.js";

const TICKS = 4;
// In pixels: what a label needs for each character, and around them.
const CHARACTER = 7;
const PADDING = 10;

const span = byId("span");
rememberChoice(span);

export function showTimeline({ status, events, hasOlder, link, heard }) {
  const length = 1000 * span.value;
  const end = link === "live" ? now() : heard;
  const start = end - length;
  const readers = chosenReaders(status.readers);
  const bars = barsByReader(readers, events, status.downtimes, start);
  const width = byId("axis").clientWidth;

  /** Returns the width in pixels. */
  function stretch(node, bar) {
    const from = Math.min(Math.max(bar.from, start), end);
    const to = Math.min(bar.to ?? end, end);
    node.style.right = `${(100 * (end - to)) / length}%`;
    node.style.width = `${(100 * Math.max(0, to - from)) / length}%`;
    return (width * (to - from)) / length;
  }

  function place(node, bar) {
    const label = bar.uid ? (bar.name ?? shownNumber(bar.uid)) : "offline";
    const fits = stretch(node, bar) > CHARACTER * (label.length + 1) + PADDING;
    node.classList.toggle("denied", bar.access === "denied");
    setText(node, fits ? label : "");
    const stay = bar.to === null ? "until now" : duration((bar.to - bar.from) / 1000);
    const title = joined(label, bar.access, Number.isFinite(bar.from) && `${clock(bar.from)}, ${stay}`);
    if (node.title !== title) node.title = title;
  }

  syncChildren(
    byId("lanes"),
    readers,
    (reader) => reader.name,
    createLane,
    (lane, reader) => {
      const own = bars.get(reader.name);
      setText(lane.firstChild, reader.label ?? reader.name);
      lane.lastChild.style.setProperty("--levels", stack(own));
      syncChildren(
        lane.lastChild,
        own,
        (bar) => bar.key,
        createBar,
        (node, bar) => {
          node.style.setProperty("--level", bar.level);
          place(node, bar);
        },
      );
    },
  );
  const ticks = Array.from({ length: TICKS + 1 }, (_, index) => index);
  syncChildren(
    byId("axis"),
    ticks,
    String,
    () => element("span"),
    (node, index) =>
      setText(
        node,
        index === TICKS && link === "live" ? "now" : clock(start + (index * length) / TICKS),
      ),
  );
  const downtimes = status.downtimes.filter(
    (one) => Date.parse(one.end) > start && Date.parse(one.start) < end,
  );
  syncChildren(
    byId("downtimes"),
    downtimes,
    (one) => one.end,
    () => element("span", "downtime"),
    (node, one) => stretch(node, { from: Date.parse(one.start), to: Date.parse(one.end) }),
  );
  const oldest = hasOlder && events.length ? timeOf(events.at(-1)) : start;
  const notes = [
    downtimes.length && `The daemon ${downtimeWords(downtimes.at(-1))}.`,
    downtimes.length > 1 && `It was down ${downtimes.length} times in this period.`,
    oldest > start && `Events before ${moment(oldest)} are not drawn.`,
  ];
  showText(byId("timeline-note"), notes.filter(Boolean).join(" "));
}

const createLane = () => element("li", "lane", element("span", "name"), element("div", "track"));

function createBar(bar) {
  const node = element("span", bar.uid ? "bar tag" : "bar outage");
  node.setAttribute("role", "img");
  if (bar.uid) node.dataset.uid = bar.uid;
  return node;
}

/** Goes back in time, so each end is met before its beginning. `to` is null while a bar lasts. */
function barsByReader(readers, events, downtimes, start) {
  const bars = new Map(readers.map((reader) => [reader.name, []]));
  const open = new Map();
  const begin = (reader, uid, bar) => {
    bars.get(reader).push(bar);
    open.set(`${reader} ${uid}`, bar);
  };
  for (const reader of readers) {
    for (const { uid } of reader.tags)
      begin(reader.name, uid, { key: uid, uid, from: -Infinity, to: null });
    if (reader.state === "offline") {
      begin(reader.name, "", { key: "offline", from: Date.parse(reader.since), to: null });
    }
  }
  const back = new Map();
  for (const event of events) {
    if (!bars.has(event.reader)) continue;
    const { id: key, reader, name, access, uid = "" } = event;
    const time = timeOf(event);
    const later = open.get(`${reader} ${uid}`);
    if (event.kind === "departed") {
      // The events can be ahead of the status, which then still lists the tag.
      if (later?.to === null) later.to = -Infinity;
      const to = lastSeen(event, downtimes);
      if (to >= start) begin(reader, uid, { key, uid, name, from: to - 1000 * (event.dwell ?? 0), to });
    } else if (event.kind === "arrived" && later) {
      Object.assign(later, { from: time, name, access });
      open.delete(`${reader} ${uid}`);
    } else if (event.kind === "online") {
      back.set(reader, time);
    } else if (event.kind === "offline") {
      if (back.get(reader) >= start) bars.get(reader).push({ key, from: time, to: back.get(reader) });
      // A reader that is offline through a restart is reported again. The earlier outage ends here.
      back.set(reader, time);
    }
  }
  for (const [reader, own] of bars) {
    bars.set(
      reader,
      own.filter((bar) => bar.to !== -Infinity).sort((one, other) => one.from - other.from || 0),
    );
  }
  return bars;
}

/** A `restart` departure has the time of the restart. Nothing saw the tag while the daemon was down. */
function lastSeen(departure, downtimes) {
  const time = timeOf(departure);
  if (departure.reason !== "restart") return time;
  return downtimes.map((one) => Date.parse(one.start)).findLast((down) => down <= time) ?? time;
}

/** Puts tags that were there together on levels of their own. Returns how many there are. */
function stack(bars) {
  const ends = [];
  for (const bar of bars) {
    const free = bar.uid ? ends.findIndex((end) => end <= bar.from) : 0;
    bar.level = free < 0 ? ends.length : free;
    if (bar.uid) ends[bar.level] = bar.to ?? Infinity;
  }
  return Math.max(1, ends.length);
}
