// Joins the parts of the page, and draws them.

import { keep, recall } from "./address.js";
import { drawCards } from "./cards.js";
import { EventList } from "./events.js";
import { drawFloor } from "./floor.js";
import { noticeOf } from "./health.js";
import { Hearing } from "./hearing.js";
import { wordOnHeat } from "./heat.js";
import { Player } from "./player.js";
import { Scrubber } from "./scrubbing.js";
import { ask, order, sleep, Standing } from "./server.js";
import { drawTimeline } from "./timeline.js";
import { View } from "./view.js";
import { Why } from "./why.js";
import { clockText, setText, timeOfDay } from "./words.js";

const PANELS_MS = 100;
/** Browsers limit how often the address may change. */
const ADDRESS_MS = 400;
const OVERVIEW_MS = { log: 2000, nodes: 300 };
const HEAT_SECONDS = 2;

const find = (id) => document.getElementById(id);
const isPressed = (id) => find(id).getAttribute("aria-pressed") === "true";
const onClick = (id, action) => find(id).addEventListener("click", action);

export const player = new Player();
export const { store } = player;
export const view = new View(find("map"));
export const scrubber = new Scrubber(find("timeline"), player);
/** Those of the latest frame. */
export let labels = null;
const [events, why, hearing] = [new EventList(find("events"), player), new Why(find("why")), new Hearing()];
const overviews = new Standing(({ query }) => ask("overview", query));
const heats = new Standing(({ query }) => order("heat", query).then((response) => response.json(), () => null));
let [server, jumpsSeen] = [null, 0];

function wireButtons() {
  for (const id of ["heat", "sound"]) onClick(id, () => find(id).setAttribute("aria-pressed", !isPressed(id)));
  onClick("fit", () => (view.follows = true));
  onClick("pause", () => (player.isLive || player.isPlaying ? player.pause() : player.play()));
  onClick("live", () => player.goLive());
  onClick("select", () => (scrubber.span ? (scrubber.span = null) : (scrubber.selects = !scrubber.selects)));
  onClick("closer", () => scrubber.zoomBy(2));
  onClick("further", () => scrubber.zoomBy(0.5));
  const { dataset } = document.documentElement;
  dataset.theme = localStorage.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  onClick("theme", () => (localStorage.theme = dataset.theme = dataset.theme === "dark" ? "light" : "dark"));
}

/** Take up the history's ends. A server that is new to the page sets where it starts. */
function adopt(overview) {
  player.hasPresent = !overview.is_log && !overview.has_ended;
  player.start = overview.start;
  // The news may have told of a later end already.
  player.end = overview.server === server ? Math.max(player.end, overview.end) : overview.end;
  if (overview.server === server) return;
  const { at, span, zoom, heat } = server ? { at: null, span: null, zoom: null, heat: isPressed("heat") } : recall();
  server = overview.server;
  Object.assign(scrubber, { span, zoom });
  find("heat").setAttribute("aria-pressed", heat);
  if (at === null && !overview.is_log) player.goLive();
  else player.seek(at ?? overview.start);
}

function heatOf(overview) {
  const { span } = scrubber;
  if (!span && !isPressed("heat")) return null;
  const query = span ? { from: span[0], to: span[1] } : {};
  const upTo = player.hasPresent ? Math.floor(overview.end / HEAT_SECONDS) : overview.end;
  heats.want({ query, server, upTo: Math.min(upTo, span?.[1] ?? Infinity) });
  return heats.answer ?? undefined;
}

function updateControls(overview) {
  const isMoving = player.isLive || player.isPlaying;
  setText(find("pause"), isMoving ? "Pause" : "Play");
  find("live").hidden = !player.hasPresent;
  find("live").setAttribute("aria-pressed", player.isLive);
  find("sound").hidden = !overview.has_recording;
  setText(find("select"), scrubber.span ? "Clear span" : "Select");
  find("select").setAttribute("aria-pressed", scrubber.selects);

  const [first] = store.nodes.values();
  const time = first?.status && timeOfDay(first.status.timestamp);
  setText(find("moment"), `${clockText(player.at)} of ${clockText(player.end, 0)}${time ? ` · ${time}` : ""}`);
  const reach = `History goes back ${clockText(player.end - player.start, 0)}${overview.is_cut ? "; what is older is dropped" : ""}`;
  setText(find("reach"), overview.is_log ? "" : reach);
  const values = { min: player.start, max: player.end, now: player.at, text: clockText(player.at) };
  for (const [name, value] of Object.entries(values)) find("timeline").setAttribute(`aria-value${name}`, value);
}

function updatePanels() {
  const overview = overviews.answer;
  const beat = Math.floor(performance.now() / OVERVIEW_MS[overview?.is_log ? "log" : "nodes"]);
  const query = scrubber.zoom ? { from: scrubber.zoom[0], to: scrubber.zoom[1] } : {};
  overviews.want({ beat, query: { ...query, bins: Math.round(find("timeline").clientWidth / 2) } });
  const heat = overview && heatOf(overview);
  setText(find("notice"), noticeOf(player, overview) || hearing.trouble || (overview && heat !== null && wordOnHeat(heat)) || "");
  if (!overview) return;

  adopt(overview);
  if (player.isLive || player.isPlaying || player.jumps !== jumpsSeen) scrubber.keepInView();
  // A moment is explained once it has stood for a round, and not at every step of a drag.
  const stands = !player.isLive && !player.isPlaying && player.jumps === jumpsSeen;
  jumpsSeen = player.jumps;
  why.update(overview.has_recording && stands ? player.at : null);
  events.update(overview, scrubber.span, store.nodes.size > 1);
  hearing.follow(player, overview.has_recording && isPressed("sound"));
  updateControls(overview);
  drawCards(find("nodes"), store, player.now);
  setText(find("malformed"), store.malformed ? `Malformed messages skipped: ${store.malformed}` : "");
}

function draw() {
  requestAnimationFrame(draw);
  if (view.follows) view.fit(store.bounds());
  const heat = scrubber.span || isPressed("heat") ? heats.answer : null;
  const isNearChosen = events.chosen && !player.isLive && player.at >= events.chosen.from - 1 && player.at <= events.chosen.to + 1;
  labels = drawFloor(view, store, player.now, { heat, hypotheses: why.hypotheses, chosen: isNearChosen ? events.chosen : null });
  if (overviews.answer) drawTimeline(scrubber, overviews.answer);
}

function keepAddress() {
  if (server) keep({ at: player.isLive ? null : player.at, span: scrubber.span, zoom: scrubber.zoom, heat: isPressed("heat") });
}

wireButtons();
updatePanels();
setInterval(updatePanels, PANELS_MS);
setInterval(keepAddress, ADDRESS_MS);
draw();
(async () => {
  while (!server) await sleep(PANELS_MS / 4);
  player.run();
})();
