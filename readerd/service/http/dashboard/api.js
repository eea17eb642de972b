// Requests to the daemon, and its clock.

const ANSWER_TIMEOUT = 8000;
// More than two missed keep-alives.
const SILENCE_TIMEOUT = 40000;
const PAGE = 1000;

let token = null;
let clockOffset = 0;

export class Refusal extends Error {
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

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
    if (!response.ok) {
      const body = await response.json().catch(() => null);
      throw new Refusal(response.status, body?.error ?? `status ${response.status}`);
    }
    noteClock(response, asked);
    const body = response.body.pipeThrough(new TextDecoderStream()).getReader();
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

async function getJson(path, parameters, signal) {
  let text = "";
  for await (const piece of request(path, parameters, signal, ANSWER_TIMEOUT)) text += piece;
  return JSON.parse(text);
}

export const getStatus = (signal) => getJson("v1/readers", {}, signal);

/** The page of events before this cursor, newest first. */
export const getOlder = (since, signal) =>
  getJson("v1/history", { since, newest_first: true, limit: PAGE }, signal);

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
