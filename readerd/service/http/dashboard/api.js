// Requests to the daemon, and its clock.

const ANSWER_TIMEOUT = 8000;
// More than two missed keep-alives.
const SILENCE_TIMEOUT = 40000;
// A search by name or decision may have to read the whole journal before it answers.
const SEARCH_TIMEOUT = 300e3;
const PAGE = 1000;

let token = null;
let clockOffset = 0;

export class Refusal extends Error {
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

/** Anything else could not go into a header. */
export const isToken = (text) => /^[!-~]{1,1024}$/.test(text);

export function useToken(text) {
  token = text;
}

/** The daemon's time. A box without a clock battery can be years off the browser's. */
export const now = () => Date.now() + clockOffset;

export const timeOf = (event) => Date.parse(event.time);

export const cursorOf = (event) => (event.seq === null ? null : `${event.journal}:${event.seq}`);

function noteClock(response, asked) {
  const second = Date.parse(response.headers.get("date"));
  if (Number.isNaN(second)) return;
  // The header was written between `asked` and now, and its milliseconds are cut off.
  clockOffset = Math.min(Math.max(clockOffset, second - Date.now()), second + 1000 - asked);
}

async function checkStatus(response) {
  if (response.ok) return;
  const body = await response.json().catch(() => null);
  throw new Refusal(response.status, body?.error ?? `status ${response.status}`);
}

/** Gives the body of the answer, piece by piece. Throws if it stays silent for too long. */
async function* request(path, parameters, signal, timeout) {
  const connection = new AbortController();
  const abort = () => connection.abort();
  signal.throwIfAborted();
  signal.addEventListener("abort", abort);
  let timer = setTimeout(abort, timeout);
  try {
    const asked = Date.now();
    const query = String(new URLSearchParams(parameters));
    const response = await fetch(query ? `${path}?${query}` : path, {
      headers: token ? { authorization: `Bearer ${token}` } : {},
      signal: connection.signal,
    });
    await checkStatus(response);
    noteClock(response, asked);
    // A CSV file keeps its byte-order mark, which Excel needs.
    const decoder = new TextDecoderStream("utf-8", { ignoreBOM: true });
    const body = response.body.pipeThrough(decoder).getReader();
    for (let piece = await body.read(); !piece.done; piece = await body.read()) {
      clearTimeout(timer);
      timer = setTimeout(abort, timeout);
      yield piece.value;
    }
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", abort);
  }
}

async function getJson(path, parameters, signal, timeout = ANSWER_TIMEOUT) {
  let text = "";
  for await (const piece of request(path, parameters, signal, timeout)) text += piece;
  return JSON.parse(text);
}

export const getStatus = (signal) => getJson("v1/readers", {}, signal);

/** The page of events before this cursor, newest first. */
export const getOlder = (since, signal) =>
  getJson("v1/history", { since, newest_first: true, limit: PAGE }, signal);

/** A page of the stored events that match, newest first. */
export const getHistory = (query, signal) =>
  getJson("v1/history", { ...query, newest_first: true }, signal, SEARCH_TIMEOUT);

/** All stored events that match, as a file. */
export async function getCsv(query) {
  const { signal } = new AbortController();
  const pieces = [];
  for await (const piece of request("v1/history.csv", query, signal, SEARCH_TIMEOUT))
    pieces.push(new Blob([piece]));
  return new Blob(pieces, { type: "text/csv" });
}

export async function sendCommand(path, body, commandToken) {
  const response = await fetch(path, {
    method: "POST",
    headers: { authorization: `Bearer ${commandToken}`, "content-type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(ANSWER_TIMEOUT),
  });
  await checkStatus(response);
}

/** Gives events in batches, the first as soon as it is connected.
 * EventSource could not send the token. */
export async function* followEvents(since, signal) {
  let rest = "";
  for await (const piece of request("v1/events", { since }, signal, SILENCE_TIMEOUT)) {
    const lines = (rest + piece).split("\n");
    rest = lines.pop();
    yield lines.filter((line) => line.startsWith("data:")).map((line) => JSON.parse(line.slice(5)));
  }
}
