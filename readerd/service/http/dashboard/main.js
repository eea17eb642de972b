// Joins the feed to the page.

import { useToken } from "./api.js";
import { batched, byId, setText, showText } from "./dom.js";
import { EventList } from "./event-list.js";
import { Feed } from "./feed.js";
import { showReaders } from "./readers.js";
import { forget, recall, remember } from "./saved.js";
import { showTimeline } from "./timeline.js";
import { joined, moment } from "./wording.js";

const REDRAW_DELAY = 50;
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
  reloaded: () => list.reload(),
  added: (events) => list.add(events),
});
const list = new EventList(feed, redraw);
let token = recall("token");

function draw() {
  const { link, status } = feed;
  document.body.dataset.link = link;
  setText(byId("link"), LINK_LABELS[link]);
  showText(byId("lost"), link === "lost" ? lostNotice(feed) : "");
  showText(byId("journal"), link === "live" ? journalNotice(status.journal) : "");
  byId("login").hidden = link !== "locked";
  document.querySelector("main").hidden = !status;
  document.title = joined(titleWarning(feed), status?.node, "readerd");
  setText(byId("node"), status?.node ?? "");
  setText(
    byId("about"),
    status ? `readerd ${status.version} · running since ${moment(Date.parse(status.started))}` : "",
  );
  if (!status) return;
  showReaders(feed);
  showTimeline(feed);
  list.show();
}

function lostNotice({ cause, heard, status }) {
  const what = cause ? `The daemon refuses: ${cause}.` : "The daemon does not answer.";
  const stale = status ? ` This page shows the state at ${moment(heard)}, and will catch up.` : "";
  return `${what}${stale} Trying again…`;
}

function journalNotice({ state, reason }) {
  if (state === "ok") return "";
  return `The journal is ${state}${reason ? ` (${reason})` : ""}. New events show here, but may not be stored.`;
}

function titleWarning({ link, status }) {
  if (link !== "live") return link === "lost" && LINK_LABELS.lost;
  const offline = status.readers.filter((reader) => reader.state === "offline").length;
  return offline ? `${offline} offline` : "";
}

function askForToken() {
  if (token) setText(byId("refused"), WRONG_TOKEN);
  token = null;
  forget("token");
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
  // Anything else could not go into a header.
  const possible = /^[!-~]{1,1024}$/.test(typed);
  setText(byId("refused"), possible ? "" : WRONG_TOKEN);
  if (!possible) return;
  token = typed;
  remember("token", token, { beyondThisTab: byId("remember").checked });
  connect();
});

byId("lanes").addEventListener("click", ({ target }) => {
  if (!target.dataset.uid) return;
  byId("search").value = target.dataset.uid;
  byId("search").scrollIntoView({ block: "center" });
  list.search();
});

byId("notation").addEventListener("change", () => list.search());
byId("span").addEventListener("change", redraw);
byId("reader-filter").addEventListener("input", redraw);
addEventListener("resize", redraw);
setInterval(() => feed.link === "live" && !document.hidden && showTimeline(feed), TIMELINE_STEP);

// A browser opens only six connections to a host, so tabs out of sight give theirs up.
document.addEventListener("visibilitychange", () => {
  if (feed.link === "locked") return;
  if (!document.hidden) return connect();
  feed.suspend();
});

if (!document.hidden) connect();
