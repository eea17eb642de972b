// Joins the feed to the page.

import { isToken, useToken } from "./api.js";
import { hasCommandToken } from "./commands.js";
import { batched, byId, setText, showText } from "./dom.js";
import { EventList } from "./event-list.js";
import { showEvents } from "./event-table.js";
import { Feed } from "./feed.js";
import { healthItems, showHealth, showWarnings } from "./health.js";
import { History } from "./history.js";
import { ReaderDetails } from "./reader-details.js";
import { showReaders } from "./readers.js";
import { forget, recall, remember } from "./saved.js";
import { showTimeline } from "./timeline.js";
import { counted, joined, moment } from "./wording.js";

const REDRAW_DELAY = 50;
const SEARCH_DELAY = 250;
const TIMELINE_STEP = 1000;
const WRONG_TOKEN = "That is not the token.";
const LINK_LABELS = {
  connecting: "Connecting",
  live: "Live",
  lost: "Not connected",
  locked: "Locked",
};

const redraw = batched(draw, REDRAW_DELAY);
const feed = new Feed({
  changed() {
    if (feed.link === "locked") askForToken();
    redraw();
  },
  reloaded: () => latest.reload(),
  added: (events) => latest.add(events),
});
const latest = new EventList(feed, redraw);
const history = new History(feed, redraw);
const details = new ReaderDetails(feed, redraw, (reader) => {
  choose(history);
  history.open(reader);
  byId("events-title").focus({ preventScroll: true });
  byId("events-title").scrollIntoView();
});
/** The one of `latest` and `history` that the table shows. */
let list = latest;
let token = recall("token");

function draw() {
  const { link, status } = feed;
  document.body.dataset.link = link;
  setText(byId("link"), LINK_LABELS[link]);
  showText(byId("lost"), link === "lost" ? lostNotice(feed) : "");
  showWarnings(link === "lost" ? null : status);
  byId("login").hidden = link !== "locked";
  byId("sign-out").hidden = !token && !hasCommandToken();
  byId("sections").hidden = byId("skip").hidden = !status;
  document.title = joined(titleWarning(feed), status?.node, "readerd");
  setText(byId("node"), status?.node ?? "");
  showText(byId("about"), status ? `readerd ${status.version}` : "");
  if (!status) return;
  showReaders(feed, (name) => details.open(name));
  showTimeline(feed);
  showHealth(status);
  showEvents(list.view(), status.readers);
  details.show();
}

function choose(chosen) {
  list = chosen;
  byId("show-latest").setAttribute("aria-pressed", list === latest);
  byId("show-history").setAttribute("aria-pressed", list === history);
  byId("search").hidden = byId("pause").hidden = list === history;
  byId("history").hidden = byId("download").hidden = list === latest;
  redraw();
}

function lostNotice({ cause, heard, status }) {
  const what = cause ? `The daemon refuses: ${cause}.` : "The daemon does not answer.";
  const stale = status ? ` This page shows the state at ${moment(heard)}, and will catch up.` : "";
  return `${what}${stale} Trying again…`;
}

function titleWarning({ link, status }) {
  if (link !== "live") return link === "lost" && LINK_LABELS.lost;
  const offline = status.readers.filter((reader) => reader.state === "offline").length;
  const faults =
    healthItems(status).filter((item) => item.state !== "ok").length +
    status.readers.filter((reader) => reader.tampered).length;
  return joined(offline && `${offline} offline`, faults && counted(faults, "warning"));
}

function askForToken() {
  if (token) setText(byId("refused"), WRONG_TOKEN);
  token = null;
  forget("token");
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  draw();
  byId("token").focus();
}

function connect() {
  useToken(token);
  feed.start();
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  const typed = byId("token").value.trim();
  byId("token").value = "";
  setText(byId("refused"), isToken(typed) ? "" : WRONG_TOKEN);
  if (!isToken(typed)) return;
  token = typed;
  remember("token", token, { beyondThisTab: byId("remember").checked });
  connect();
});

// Loading the page anew leaves no token, name or uid in it.
byId("sign-out").addEventListener("click", () => {
  forget("token");
  location.reload();
});
// Another tab has signed out, and this one had the same remembered token.
addEventListener("storage", () => token && !recall("token") && location.reload());

byId("lanes").addEventListener("click", ({ target }) => {
  if (!target.dataset.uid) return;
  choose(latest);
  byId("search").value = target.dataset.uid;
  byId("search").scrollIntoView({ block: "center" });
  latest.search();
});

const searchHistory = batched(() => list === history && feed.status && history.search(), SEARCH_DELAY);
byId("reader-filter").addEventListener("input", () => {
  latest.search();
  searchHistory();
});
byId("show-latest").addEventListener("click", () => choose(latest));
byId("show-history").addEventListener("click", () => {
  choose(history);
  history.open();
});
byId("older").addEventListener("click", () => list.more());
byId("notation").addEventListener("change", () => latest.search());
byId("span").addEventListener("change", redraw);
addEventListener("resize", redraw);
setInterval(() => feed.link === "live" && !document.hidden && showTimeline(feed), TIMELINE_STEP);

// A browser opens only six connections to a host, so tabs out of sight give theirs up.
document.addEventListener("visibilitychange", () => {
  if (feed.link === "locked") return;
  if (!document.hidden) return connect();
  feed.suspend();
});

if (!document.hidden) connect();
