// The dialog with all that is known of one reader.

import { getHistory, timeOf } from "./api.js";
import { shownNumber } from "./card-number.js";
import { identify } from "./commands.js";
import { byId, element, setText, showText, syncChildren } from "./dom.js";
import { capitalised, cardType, decision, joined, moment } from "./wording.js";

const COUNTS = {
  arrivals: "Arrivals",
  frames: "Frames",
  bad_frames: "Bad frames",
  timeouts: "Timeouts",
  reconnects: "Reconnects",
  stray_departures: "Stray departures",
  commands: "Commands",
  command_errors: "Command errors",
};

const dialog = byId("details");

export class ReaderDetails {
  #feed;
  #changed;
  #reader = null;
  /** The last arrival in the journal, in words or as an event. The feed may not reach back to it. */
  #stored = "";
  #looking = null;

  /** `showHistory` gets a reader's name. */
  constructor(feed, changed, showHistory) {
    this.#feed = feed;
    this.#changed = changed;
    byId("identify").addEventListener("click", () => {
      const { name } = this.#reader;
      identify(this.#reader, (text) => {
        if (this.#reader.name === name) setText(byId("identified"), text);
      });
    });
    byId("details-history").addEventListener("click", () => {
      dialog.close();
      showHistory(this.#reader.name);
    });
    // The dialog's own padding is also its target, so go by the place of the click.
    dialog.addEventListener("click", ({ target, clientX: x, clientY: y }) => {
      const { left, right, top, bottom } = dialog.getBoundingClientRect();
      if (target === dialog && (x < left || x > right || y < top || y > bottom)) dialog.close();
    });
  }

  open(name) {
    this.#reader = { name };
    setText(byId("identified"), "");
    this.#findLastArrival(name);
    dialog.showModal();
    this.show();
  }

  show() {
    if (!dialog.open) return;
    const { status, events, link } = this.#feed;
    const reader = status.readers.find(({ name }) => name === this.#reader.name);
    if (!reader) return dialog.close();
    this.#reader = reader;
    const live = link === "live";
    dialog.dataset.state = reader.state;
    setText(byId("details-title"), reader.label ?? reader.name);
    setText(byId("details-state"), live ? capitalised(reader.state) : `Was ${reader.state}`);
    const problems = [reader.reason, reader.tampered && "Its tamper switch is open."];
    showText(byId("details-problem"), problems.filter(Boolean).join("\n"));
    const last =
      events.find((event) => event.kind === "arrived" && event.reader === reader.name) ??
      this.#stored;
    showPairs(byId("facts"), [
      ["Name", reader.name],
      ["Driver", reader.driver],
      ["Port", reader.port],
      ["Model", reader.model ?? "Not reported"],
      ["Firmware", reader.firmware ?? "Not reported"],
      [`${capitalised(reader.state)} since`, moment(Date.parse(reader.since))],
      ["Last tag", last.uid ? arrivalWords(last) : last],
    ]);
    showPairs(
      byId("counts"),
      Object.entries(COUNTS).map(([key, term]) => [term, reader[key].toLocaleString()]),
    );
    byId("identify").hidden = !status.commands;
  }

  async #findLastArrival(name) {
    this.#looking?.abort();
    const { signal } = (this.#looking = new AbortController());
    this.#stored = "Searching…";
    const found = await getHistory({ readers: name, kinds: "arrived", limit: 1 }, signal).then(
      ({ events }) => events.find((event) => event.uid) ?? "None in the journal",
      () => "Not known",
    );
    if (signal.aborted) return;
    this.#stored = found;
    this.#changed();
  }
}

function arrivalWords(event) {
  const lines = [
    joined(event.name, shownNumber(event.uid)),
    joined(moment(timeOf(event)), cardType(event)),
    decision(event),
  ];
  return lines.filter(Boolean).join("\n");
}

function showPairs(list, pairs) {
  syncChildren(
    list,
    pairs,
    ([term]) => term,
    ([term]) => element("div", "", element("dt", "", term), element("dd")),
    (node, [, value]) => setText(node.lastChild, value),
  );
}
