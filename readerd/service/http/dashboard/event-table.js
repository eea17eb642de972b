// The table that shows either the latest events or the history.

import { timeOf } from "./api.js";
import { cardNumber, notation } from "./card-number.js";
import { byId, element, setText, showText, syncChildren } from "./dom.js";
import { capitalised, eventDetails, eventTitle, moment } from "./wording.js";

export const STEP = 50;
export const MAX_ROWS = 1000;

/** `reach` says what the rows cover, and `action` is the text of the button under them. */
export function showEvents({ rows, reach, action }, readers) {
  const labels = new Map(readers.map((reader) => [reader.name, reader.label]));
  syncChildren(
    byId("events"),
    rows,
    (event) => `${event.id} ${notation()}`,
    createRow,
    (row, event) => {
      setText(row.cells[0], moment(timeOf(event)));
      setText(row.cells[1], labels.get(event.reader) ?? event.reader ?? "");
    },
  );
  setText(byId("reach"), reach);
  showText(byId("older"), action);
}

/** A word on a colour that goes with `kind`. */
export function badge(className, kind, text = capitalised(kind)) {
  const node = element("span", `badge ${className}`, text);
  node.dataset.kind = kind;
  return node;
}

function createRow(event) {
  const kind = badge("kind", event.type === "gap" ? "gap" : event.kind, eventTitle(event));
  const time = element("td", "time");
  time.title = event.time;
  const name = event.name ? [element("bdi", "holder", event.name)] : [];
  return element(
    "tr",
    "",
    time,
    element("td", "source"),
    element("td", "what", kind, event.access ? badge("access", event.access) : ""),
    element("td", "card", ...name, event.uid ? cardNumber(event.uid) : ""),
    element("td", "details", eventDetails(event)),
  );
}
