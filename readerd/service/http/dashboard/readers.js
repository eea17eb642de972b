// A card for each reader.

import { timeOf } from "./api.js";
import { cardNumber, notation, shownNumber } from "./card-number.js";
import { byId, element, setText, showText, syncChildren } from "./dom.js";
import { capitalised, cardType, counted, joined, moment } from "./wording.js";

const MANY = 12;

const filter = byId("reader-filter");

/** The readers that the filter lets through, in the order of the configuration. */
export function chosenReaders(readers) {
  const text = readers.length > MANY ? filter.value.trim().toLowerCase() : "";
  return readers.filter((reader) =>
    `${reader.name} ${reader.driver} ${reader.state}`.toLowerCase().includes(text),
  );
}

export function showReaders({ status: { readers }, events }) {
  const many = readers.length > MANY;
  const shown = chosenReaders(readers);
  // Among many, one that is down would be out of sight.
  if (many) shown.sort((one, other) => (other.state === "offline") - (one.state === "offline"));
  const departures = new Map();
  for (const event of events) {
    if (event.kind === "departed" && !departures.has(event.reader))
      departures.set(event.reader, event);
  }
  filter.hidden = !many;
  byId("readers").classList.toggle("many", many);
  syncChildren(
    byId("readers"),
    shown,
    (reader) => reader.name,
    createCard,
    (card, reader) => updateCard(card, reader, departures.get(reader.name)),
  );
  const nothing = readers.length ? "No reader matches." : "No readers are configured.";
  showText(byId("no-readers"), shown.length ? "" : nothing);
  setText(byId("summary"), summary(readers));
}

function summary(readers) {
  const online = readers.filter((reader) => reader.state === "online").length;
  const tags = readers.reduce((sum, reader) => sum + reader.tags.length, 0);
  return joined(`${online} of ${readers.length} online`, `${counted(tags, "tag")} present`);
}

function createCard(reader) {
  return element(
    "li",
    "reader panel",
    element("div", "title", element("h3", "", reader.name), element("span", "state")),
    element("p", "make quiet"),
    element(
      "div",
      "field",
      element("ul", "tags"),
      element("p", "remark"),
      element("p", "when quiet"),
    ),
    element("p", "counts quiet"),
  );
}

function updateCard(card, reader, departure) {
  const part = (name) => card.querySelector(`.${name}`);
  card.dataset.state = reader.state;
  card.classList.toggle("occupied", reader.tags.length > 0);
  setText(part("state"), capitalised(reader.state));
  setText(part("make"), joined(reader.driver, reader.model));
  part("title").title = joined(reader.port, reader.firmware && `firmware ${reader.firmware}`);
  syncChildren(
    part("tags"),
    reader.tags,
    (tag) => `${tag.uid} ${notation()}`,
    (tag) => element("li", "", cardNumber(tag.uid), element("p", "quiet", cardType(tag))),
  );
  const [remark, when] = reader.tags.length ? ["", ""] : whyEmpty(reader, departure);
  showText(part("remark"), remark);
  showText(part("when"), when);
  setText(
    part("counts"),
    joined(
      counted(reader.arrivals, "arrival"),
      reader.reconnects && counted(reader.reconnects, "reconnect"),
      reader.bad_frames && counted(reader.bad_frames, "bad frame"),
    ),
  );
}

function whyEmpty(reader, departure) {
  if (reader.state === "online") {
    return [
      "No tag",
      departure ? `Last: ${shownNumber(departure.uid)}, ${moment(timeOf(departure))}` : "",
    ];
  }
  return [reader.reason ?? "Connecting", `Since ${moment(Date.parse(reader.since))}`];
}
