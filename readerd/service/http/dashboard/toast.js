// A short message at the foot of the window.

import { byId } from "./dom.js";

const TOAST_TIME = 2000;

let timer;

export function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(timer);
  timer = setTimeout(() => byId("toast").replaceChildren(), TOAST_TIME);
}
