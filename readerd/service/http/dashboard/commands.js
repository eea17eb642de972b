// Identifying a reader and pulsing a switch. The command token is only ever held in memory.

import { isToken, sendCommand } from "./api.js";
import { byId, setText } from "./dom.js";
import { causeOf } from "./wording.js";

const WRONG_TOKEN = "That is not the command token.";

const dialog = byId("command");
const field = byId("command-token");

let token = null;
let command = null;
let sending = false;

export const hasCommandToken = () => token !== null;

/** `report` gets the outcome in words. */
export async function identify(reader, report) {
  const path = `v1/readers/${encodeURIComponent(reader.name)}/signal`;
  const name = reader.label ?? reader.name;
  const done = () => report("The reader is signalling now.");
  const wanted = { verb: "Identify", name, path, body: { signal: "identify" }, done };
  report("");
  if (!token) return ask(wanted);
  const fault = await send(wanted, token);
  if (fault && token) report(fault);
  else if (fault) ask(wanted, fault);
}

/** It asks each time, since a stray touch must not open a door. */
export function pulse(name, report) {
  const path = `v1/switches/${encodeURIComponent(name)}/pulse`;
  ask({ verb: "Pulse", name, path, body: {}, done: () => report(`Pulsed ${name}`) });
}

function ask(wanted, fault = "") {
  command = wanted;
  setText(byId("command-title"), `${wanted.verb} ${wanted.name}?`);
  setText(byId("command-send"), wanted.verb);
  if (!dialog.open) dialog.showModal();
  setText(byId("command-error"), fault);
  byId("command-login").hidden = hasCommandToken();
  (token ? byId("command-cancel") : field).focus();
}

/** Returns what went wrong, or nothing. The token is kept unless the daemon refuses it. */
async function send({ path, body, done }, attempt) {
  try {
    await sendCommand(path, body, attempt);
  } catch (error) {
    if (error.status === 401 || error.status === 403) token = null;
    else if (error.status) token = attempt;
    return error.status === 401 ? WRONG_TOKEN : causeOf(error);
  }
  token = attempt;
  done();
  return "";
}

byId("command-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (sending) return;
  const [wanted, attempt] = [command, token ?? field.value.trim()];
  field.value = "";
  sending = true;
  const fault = isToken(attempt) ? await send(wanted, attempt) : WRONG_TOKEN;
  sending = false;
  if (fault) ask(wanted, fault);
  else if (command === wanted) dialog.close();
});
byId("command-cancel").addEventListener("click", () => dialog.close());
dialog.addEventListener("close", () => (field.value = ""));
