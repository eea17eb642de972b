// The field that narrows the readers, the timeline and the events to some readers.

import { byId } from "./dom.js";

export const filterText = () => byId("reader-filter").value.trim().toLowerCase();

/** The readers that the filter lets through, in the order of the configuration. */
export function chosenReaders(readers) {
  const text = filterText();
  return readers.filter(({ name, label, driver, state, tampered }) =>
    [name, label, driver, state, tampered ? "tampered" : ""].join(" ").toLowerCase().includes(text),
  );
}

/** A gap always passes. A reader that has left the configuration passes by its name. */
export function readerMatcher(readers) {
  const text = filterText();
  const chosen = new Set(chosenReaders(readers).map((reader) => reader.name));
  return ({ reader }) => !reader || chosen.has(reader) || reader.toLowerCase().includes(text);
}
