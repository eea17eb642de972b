// The latest events: live at the top, and further back in the journal on request.

import { cursorOf, getOlder, timeOf } from "./api.js";
import { notation } from "./card-number.js";
import { byId, setText } from "./dom.js";
import { MAX_ROWS, STEP } from "./event-table.js";
import { chosenReaders, filterText, readerMatcher } from "./reader-filter.js";
import { matcher } from "./search.js";
import { counted, moment } from "./wording.js";

export class EventList {
  #feed;
  #changed;
  #matches = () => true;
  /** The readers that the filter chose for this search. */
  #chosen = "";
  /** Newest first. */
  #found = [];
  #limit = STEP;
  /** The oldest event that was looked at; null if the journal has none before it. */
  #reached = null;
  #searching = null;
  #failed = false;
  /** While paused, the number of matches that came meanwhile. */
  #missed = null;

  constructor(feed, changed) {
    this.#feed = feed;
    this.#changed = changed;
    byId("search").addEventListener("input", () => this.search());
    byId("search").addEventListener("keydown", ({ key }) => key === "Enter" && this.#goBack());
    byId("pause").addEventListener("click", () => {
      if (this.#missed !== null) return this.search();
      this.#missed = 0;
      changed();
    });
  }

  /** Starts anew from the events that the feed has. */
  search() {
    const { events, hasOlder, status } = this.#feed;
    this.#searching?.abort();
    const hasWords = matcher(byId("search").value, notation(), status.readers);
    const hasReader = readerMatcher(status.readers);
    this.#matches = (event) => hasReader(event) && hasWords(event);
    this.#chosen = this.#chosenNow();
    this.#reached = (hasOlder && events.findLast(cursorOf)) || null;
    this.#limit = STEP;
    this.#missed = null;
    this.#failed = false;
    this.#keep(events.filter(this.#matches));
  }

  /** The feed has loaded its events anew. A paused list stays as it is. */
  reload() {
    if (this.#missed === null) this.search();
  }

  add(events) {
    const matches = events.filter(this.#matches);
    if (this.#missed === null) this.#keep(matches.concat(this.#found));
    else this.#missed += matches.length;
  }

  /** What the button under the list does. */
  more() {
    if (this.#searching) return this.#searching.abort();
    if (this.#found.length >= this.#limit) this.#limit += STEP;
    this.#goBack();
  }

  /** Updates the controls, and returns what the table is to show. */
  view() {
    // A filter such as "offline" chooses other readers as time goes by.
    if (this.#chosen !== this.#chosenNow()) this.reload();
    const rows = this.#found.slice(0, this.#limit);
    const resume = this.#missed ? `Resume (${this.#missed.toLocaleString()} new)` : "Resume";
    setText(byId("pause"), this.#missed === null ? "Pause" : resume);
    const [reach, action] = this.#footer(rows.length);
    return { rows, reach, action };
  }

  #chosenNow() {
    const chosen = filterText() ? chosenReaders(this.#feed.status.readers) : [];
    return chosen.map((reader) => reader.name).join();
  }

  /** What the list covers, and what the button under it does. */
  #footer(rows) {
    const asked = byId("search").value.trim() !== "" || filterText() !== "";
    const amount = counted(rows, asked ? "matching event" : "event");
    if (!this.#reached && rows === this.#found.length) {
      if (rows) return [`${amount}, and none before.`, ""];
      return [asked ? "No event matches." : "No events yet.", ""];
    }
    if (rows === MAX_ROWS)
      return [`The newest ${amount}. Narrow the search to see older ones.`, ""];
    if (rows === this.#limit) return [`The newest ${amount}.`, "Show older"];
    const reach = `${amount} since ${moment(timeOf(this.#reached))}.`;
    if (this.#failed) return [`${reach} The daemon gave no older ones.`, "Try again"];
    return [reach, this.#searching ? "Stop searching" : "Search further back"];
  }

  // The journal can only look up a whole uid, and a printed number often holds part of one.
  async #goBack() {
    if (this.#searching) return;
    const { signal } = (this.#searching = new AbortController());
    this.#failed = false;
    try {
      while (this.#reached && this.#found.length < this.#limit) {
        this.#changed();
        const page = await getOlder(cursorOf(this.#reached), signal);
        signal.throwIfAborted();
        this.#reached = (page.next && page.events.findLast(cursorOf)) || null;
        const known = new Set(this.#found.map((event) => event.id));
        this.#keep(
          this.#found.concat(
            page.events.filter((event) => !known.has(event.id) && this.#matches(event)),
          ),
        );
      }
    } catch {
      this.#failed = !signal.aborted;
    }
    this.#searching = null;
    this.#changed();
  }

  #keep(found) {
    this.#found = found.slice(0, MAX_ROWS);
    if (found.length > MAX_ROWS) this.#reached = this.#found.at(-1);
    this.#changed();
  }
}
