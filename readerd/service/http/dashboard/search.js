// Which events match what was typed.

import { NOTATIONS, toNotation } from "./notations.js";
import { eventDetails, eventTitle } from "./wording.js";

const unpadded = (number) => number.replace(/(^|,)0+(?=.)/g, "$1");
const asNumber = (text) => text.toUpperCase().replace(/0X|[\s:-]/g, "");
// The two parts of wiegand26 are also written with a colon or a space.
const asWiegand = (text) => text.trim().replace(/^([0-9]{1,3})[\s:]+([0-9]{1,5})$/, "$1,$2");

/** Each word must occur in the event, unless all of them together are a card's number. */
export function matcher(query, notation, readers) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  if (!words.length) return () => true;
  const labels = new Map(readers.map((reader) => [reader.name, reader.label]));
  const whole = cardMatcher(query, notation);
  const cards = words.map((word) => cardMatcher(word, notation));
  return (event) => {
    if (whole(event.uid)) return true;
    const { reader, kind, name, access, technology, reason } = event;
    const text = [reader, labels.get(reader), kind, name, access, technology, reason]
      .concat(eventTitle(event), eventDetails(event))
      .join(" ")
      .toLowerCase();
    return words.every((word, index) => text.includes(word) || cards[index](event.uid));
  };
}

/** Part of a number will do if the page shows it. Other notations match only as a whole. */
function cardMatcher(text, notation) {
  const typed = asNumber(text);
  if (!/^[0-9A-F,]+$/.test(typed)) return () => false;
  const wholes = [typed, asWiegand(text)].map(unpadded);
  const isWhole = (number) => number !== null && wholes.includes(unpadded(number));
  return (uid = "") =>
    uid.includes(typed) ||
    toNotation(uid, notation)?.includes(typed) ||
    NOTATIONS.some((name) => isWhole(toNotation(uid, name)));
}
