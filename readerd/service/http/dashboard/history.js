// Stored events by date, reader, name and decision. The daemon searches, for the list and the CSV.

import { getCsv, getHistory } from "./api.js";
import { notation } from "./card-number.js";
import { byId, setText, showText, syncChildren } from "./dom.js";
import { MAX_ROWS, STEP } from "./event-table.js";
import { chosenReaders, filterText } from "./reader-filter.js";
import { causeOf, counted, readerTitle } from "./wording.js";

const MAX_SUGGESTIONS = 200;
const TIME_TO_SAVE = 60e3;

const form = byId("history");
const field = (name) => byId(`history-${name}`);

export class History {
  #feed;
  #changed;
  /** The parameters of the list; null if the form cannot match anything. */
  #query = null;
  /** Newest first. */
  #found = [];
  #next = null;
  #loading = null;
  #failed = false;
  #downloading = false;

  constructor(feed, changed) {
    this.#feed = feed;
    this.#changed = changed;
    form.addEventListener("change", () => this.search());
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.search();
    });
    byId("download").addEventListener("click", () => this.#download());
  }

  /** Fills the form's choices, and searches. With `reader`, it shows all that reader's events. */
  open(reader) {
    const names = new Set(this.#feed.events.map((event) => event.name).filter(Boolean));
    const suggested = [...names].slice(0, MAX_SUGGESTIONS).sort();
    byId("names").replaceChildren(...suggested.map((name) => new Option(name)));
    if (reader) {
      this.#showReaders();
      form.reset();
      field("reader").value = reader;
    }
    this.search();
  }

  /** Starts anew with what the form says. */
  search() {
    this.#loading?.abort();
    this.#loading = this.#next = null;
    this.#found = [];
    this.#failed = false;
    this.#query = this.#readForm();
    this.#changed();
    if (this.#query) this.#load();
  }

  /** What the button under the list does. */
  more() {
    if (!this.#loading) this.#load();
  }

  /** Updates the form, and returns what the table is to show. */
  view() {
    this.#showReaders();
    const rows = this.#found;
    const amount = counted(rows.length, "event");
    if (this.#loading) return { rows, reach: "Searching…", action: rows.length ? "Show older" : "" };
    if (this.#failed) return { rows, reach: "The search failed.", action: "Try again" };
    if (!this.#next) return { rows, reach: rows.length ? `${amount}.` : "No event matches.", action: "" };
    if (rows.length >= MAX_ROWS)
      return { rows, reach: `The newest ${amount}. The download has all of them.`, action: "" };
    return { rows, reach: `The newest ${amount}.`, action: "Show older" };
  }

  #showReaders() {
    const readers = chosenReaders(this.#feed.status.readers);
    const all = filterText() ? `The ${counted(readers.length, "reader")} found` : "All readers";
    syncChildren(
      field("reader"),
      [{ name: "", label: all }, ...readers],
      (reader) => reader.name,
      (reader) => new Option("", reader.name),
      (option, reader) => setText(option, readerTitle(reader)),
    );
  }

  #readForm() {
    this.#showReaders();
    const found = chosenReaders(this.#feed.status.readers).map((reader) => reader.name);
    const fault = formFault(found);
    showText(field("error"), fault);
    if (fault) return null;
    const query = {
      start: midnight(field("from").value, 0),
      end: midnight(field("to").value, 1),
      readers: field("reader").value || (filterText() && found.join(",")),
      names: field("name").value.trim(),
      access: field("access").value,
    };
    return Object.fromEntries(Object.entries(query).filter(([, value]) => value));
  }

  async #load() {
    const { signal } = (this.#loading = new AbortController());
    this.#failed = false;
    showText(field("error"), "");
    this.#changed();
    try {
      const since = this.#next ? { since: this.#next } : {};
      const page = await getHistory({ ...this.#query, ...since, limit: STEP }, signal);
      signal.throwIfAborted();
      this.#found = this.#found.concat(page.events);
      this.#next = page.next;
    } catch (error) {
      if (signal.aborted) return;
      this.#failed = true;
      showText(field("error"), causeOf(error));
    }
    this.#loading = null;
    this.#changed();
  }

  // A link could not send the token. It also saves nothing unless the whole file has come.
  async #download() {
    const query = this.#readForm();
    if (!query || this.#downloading) return;
    this.#downloading = true;
    setText(byId("download"), "Downloading…");
    try {
      const file = await getCsv(notation() === "hex" ? query : { ...query, notation: notation() });
      const link = document.createElement("a");
      link.href = URL.createObjectURL(file);
      link.download = `${this.#feed.status.node}-history.csv`;
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), TIME_TO_SAVE);
    } catch (error) {
      showText(field("error"), `Nothing was saved. ${causeOf(error)}`);
    }
    this.#downloading = false;
    setText(byId("download"), "Download CSV");
  }
}

function formFault(readers) {
  const [from, to] = [field("from"), field("to")];
  if (!from.validity.valid || !to.validity.valid) return "A date is incomplete or out of range.";
  if (to.value && from.value > to.value) return "“From” is later than “To”.";
  return filterText() && !readers.length ? "No reader matches “Find a reader”." : "";
}

/** The start of the day that is `days` after `date`, in the browser's time zone. */
function midnight(date, days) {
  if (!date) return "";
  const [year, month, day] = date.split("-").map(Number);
  return new Date(year, month - 1, day + days).toISOString();
}
