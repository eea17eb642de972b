// A card's number in the chosen notation, as a button that copies it.

import { byId, element } from "./dom.js";
import { NOTATIONS, toNotation } from "./notations.js";
import { rememberChoice } from "./saved.js";
import { toast } from "./toast.js";

const choice = byId("notation");
choice.append(...NOTATIONS.map((name) => new Option(name === "hex" ? "uid" : name, name)));
rememberChoice(choice);

export const notation = () => choice.value;

export const shownNumber = (uid) => toNotation(uid, notation()) ?? uid;

/** In another notation, the uid stands beside the number. */
export function cardNumber(uid) {
  const numbers = [...new Set([shownNumber(uid), uid])];
  return element("span", "numbers", ...numbers.map(copyButton));
}

function copyButton(text) {
  const button = element("button", "number", text);
  button.title = "Copy";
  button.addEventListener("click", async () => {
    const copied = await copy(button);
    toast(copied ? `Copied ${text}` : "Selected. Copy it with Ctrl+C.");
  });
  return button;
}

async function copy(button) {
  try {
    await navigator.clipboard.writeText(button.textContent);
    return true;
  } catch {
    // Over plain HTTP, only a page from localhost has navigator.clipboard.
    getSelection().selectAllChildren(button);
    const copied = document.execCommand("copy");
    if (copied) getSelection().removeAllRanges();
    return copied;
  }
}
