// Keeps a copy of the daemon's state and of its latest events, through any loss of contact.

import { Refusal, followEvents, getHistory, getOlder, getStatus, now, timeOf } from "./api.js";

const MAX_EVENTS = 5000;
const LONGEST_TIMELINE = 3600e3;
const RETRY = 1000;
// A reload, or a new reason for being offline, makes no event.
const STATUS_WHEN_QUIET = 3000;
const STATUS_AT_MOST = 250;

const sleep = (delay) => new Promise((resolve) => setTimeout(resolve, delay));

export class Feed {
  /** "connecting", "live", "lost" or "locked". */
  link = "connecting";
  /** Why the daemon refused, if it did. */
  cause = "";
  status = null;
  /** The daemon's time at its last answer. */
  heard = null;
  /** Newest first. */
  events = [];
  /** The journal has events before these. */
  hasOlder = false;

  #listener;
  #contact = null;
  #statusDue = () => {};
  #statusStale = false;
  /** The last event of each tag that is present, or null if the journal has none. */
  #tagEvents = new Map();

  /** The listener has `changed()`, `reloaded()` and `added(events)`. */
  constructor(listener) {
    this.#listener = listener;
  }

  async start() {
    this.#contact?.abort();
    const contact = (this.#contact = new AbortController());
    try {
      await this.#follow(contact.signal);
    } catch (error) {
      if (contact.signal.aborted) return;
      contact.abort();
      this.cause = error instanceof Refusal ? error.message : "";
      this.link = error.status === 401 ? "locked" : "lost";
      if (this.link === "locked") Object.assign(this, { status: null, events: [] });
      this.#listener.changed();
      await sleep(RETRY);
      if (this.link === "lost" && this.#contact === contact) this.start();
    }
  }

  /** The arrival of a tag that is present, if it is known. It has the name and the decision. */
  arrivalOf(reader, uid) {
    const event = this.#tagEvents.get(`${reader} ${uid}`);
    return event?.kind === "arrived" ? event : null;
  }

  suspend() {
    this.#contact?.abort();
    this.#contact = null;
    this.link = "connecting";
    this.#listener.changed();
  }

  // Loading the newest events anew catches up after any outage, however long, in bounded time.
  async #follow(signal) {
    const status = await getStatus(signal);
    const { name, last_seq: last } = status.journal;
    const batches = followEvents(`${name}:${last}`, signal);
    const first = await batches.next();
    const { events, hasOlder } = await loadBefore(`${name}:${last + 1}`, signal);
    Object.assign(this, { status, events, hasOlder, heard: now(), link: "live", cause: "" });
    this.#tagEvents = new Map();
    this.#statusStale = true;
    this.#listener.reloaded();
    this.#add(first.value ?? []);
    this.#listener.changed();
    await Promise.race([this.#keepStatus(signal), this.#keepEvents(batches)]);
  }

  async #keepEvents(batches) {
    for await (const batch of batches) this.#add(batch);
    throw new Error("the stream ended");
  }

  async #keepStatus(signal) {
    for (;;) {
      if (!this.#statusStale) {
        await Promise.race([
          sleep(STATUS_WHEN_QUIET),
          new Promise((due) => (this.#statusDue = due)),
        ]);
      }
      this.#statusStale = false;
      const status = await getStatus(signal);
      this.#tagEvents = await this.#findTagEvents(status.readers, signal);
      Object.assign(this, { status, heard: now() });
      this.#listener.changed();
      // The answer grows with the readers, and so does the pause.
      await sleep(STATUS_AT_MOST + 2 * this.status.readers.length);
    }
  }

  // A tag can rest for a whole shift, and so for longer than the events here reach back.
  async #findTagEvents(readers, signal) {
    const found = new Map();
    for (const { name, tags } of readers) {
      for (const { uid } of tags) {
        const key = `${name} ${uid}`;
        let event =
          this.events.find((one) => one.uid === uid && one.reader === name) ??
          this.#tagEvents.get(key);
        if (event === undefined && this.hasOlder)
          [event] = (await getHistory({ readers: name, uids: uid, limit: 1 }, signal)).events;
        found.set(key, event ?? null);
      }
    }
    return found;
  }

  #add(batch) {
    if (!batch.length) return;
    batch.reverse();
    this.hasOlder ||= batch.length + this.events.length > MAX_EVENTS;
    this.events = batch.concat(this.events).slice(0, MAX_EVENTS);
    this.#statusStale = true;
    this.#statusDue();
    this.#listener.added(batch);
  }
}

async function loadBefore(cursor, signal) {
  const events = [];
  let next = cursor;
  do {
    const page = await getOlder(next, signal);
    events.push(...page.events);
    next = page.next;
  } while (next && events.length < MAX_EVENTS && !reachesBack(events));
  return { events, hasOlder: next !== null };
}

const reachesBack = (events) => events.length && timeOf(events.at(-1)) < now() - LONGEST_TIMELINE;
