// A card for each reader.

import { timeOf } from "./api.js";
import { cardNumber, notation, shownNumber } from "./card-number.js";
import { byId, element, setText, showText, syncChildren } from "./dom.js";
import { badge } from "./event-table.js";
import { chosenReaders, filterText } from "./reader-filter.js";
import { capitalised, cardType, counted, decision, joined, moment } from "./wording.js";

const MANY = 12;

const needsCare = (reader) => reader.state === "offline" || reader.tampered;

/** `open` gets the name of a reader that was clicked. */
export function showReaders(feed, open) {
  const { readers } = feed.status;
  const shown = chosenReaders(readers);
  const many = shown.length > MANY;
  // Among many, one that is down would be out of sight.
  if (many) shown.sort((one, other) => needsCare(other) - needsCare(one));
  const departures = new Map();
  for (const event of feed.events) {
    if (event.kind === "departed" && !departures.has(event.reader))
      departures.set(event.reader, event);
  }
  byId("reader-filter").hidden = readers.length < 2 && !filterText();
  byId("readers").classList.toggle("many", many);
  syncChildren(
    byId("readers"),
    shown,
    (reader) => reader.name,
    (reader) => createCard(() => open(reader.name)),
    (card, reader) => updateCard(card, reader, departures.get(reader.name), feed),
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

function createCard(open) {
  const button = element("button", "open");
  button.setAttribute("aria-haspopup", "dialog");
  const card = element(
    "li",
    "reader panel",
    element("div", "title", element("h3", "", button), element("span", "state")),
    element("p", "make quiet"),
    element(
      "div",
      "field",
      element("p", "tamper"),
      element("ul", "tags"),
      element("p", "remark"),
      element("p", "when quiet"),
    ),
    element("p", "counts quiet"),
  );
  card.addEventListener("click", ({ target }) => {
    if (target.closest(".number")) return;
    button.focus({ preventScroll: true }); // the dialog returns the focus here
    open();
  });
  return card;
}

function updateCard(card, reader, departure, feed) {
  const part = (name) => card.querySelector(`.${name}`);
  card.dataset.state = reader.state;
  card.classList.toggle("occupied", reader.tags.length > 0);
  card.classList.toggle("tampered", reader.tampered);
  setText(part("open"), reader.label ?? reader.name);
  setText(part("state"), capitalised(reader.state));
  setText(part("make"), joined(reader.label && reader.name, reader.driver, reader.model));
  showText(part("tamper"), reader.tampered ? "Tampered" : "");
  syncChildren(
    part("tags"),
    reader.tags,
    (tag) => `${tag.uid} ${notation()}`,
    (tag) =>
      element(
        "li",
        "",
        element("p", "who"),
        cardNumber(tag.uid),
        element("span", "type quiet", cardType(tag)),
      ),
    (item, tag) => {
      const arrival = feed.arrivalOf(reader.name, tag.uid);
      const shown = arrival && (arrival.name || arrival.access) ? [arrival] : [];
      item.classList.toggle("named", Boolean(arrival?.name));
      syncChildren(item.firstChild, shown, (event) => event.id, createHolder);
    },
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

function createHolder(arrival) {
  return element(
    "span",
    "",
    arrival.name ? element("bdi", "holder", arrival.name) : "",
    arrival.access ? badge("access", arrival.access, decision(arrival)) : "",
  );
}

function whyEmpty(reader, departure) {
  if (reader.state !== "online")
    return [reader.reason ?? "Connecting", `Since ${moment(Date.parse(reader.since))}`];
  if (!departure) return ["No tag", ""];
  const who = departure.name ?? shownNumber(departure.uid);
  return ["No tag", `Last: ${who}, ${moment(timeOf(departure))}`];
}
