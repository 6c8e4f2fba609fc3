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
const ABOUT_MS = 300;
const BIN_PIXELS = 2;
/** A live heat map is counted anew this often, or once the history has grown by this share. */
const HEAT_SECONDS = 2;
const HEAT_GROWTH = 0.005;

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
const abouts = new Standing(() => ask("about"));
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
function adopt(about) {
  player.hasPresent = !about.is_log && !about.has_ended;
  player.start = about.start;
  // The news may have told of a later end already.
  player.end = about.server === server ? Math.max(player.end, about.end) : about.end;
  if (about.server === server) return;
  const { at, span, zoom, heat } = server ? { at: null, span: null, zoom: null, heat: isPressed("heat") } : recall();
  server = about.server;
  Object.assign(scrubber, { span, zoom });
  find("heat").setAttribute("aria-pressed", heat);
  if (at === null && !about.is_log) player.goLive();
  else player.seek(at ?? about.start);
}

/** How far the history has grown, in steps. A long one is costly to sum up, and changes little. */
const grownTo = (about, seconds) => (player.hasPresent ? Math.floor(about.end / Math.ceil(seconds)) : about.end);

function wantOverview(about) {
  const [[from, to], bins] = [scrubber.view, Math.round(find("timeline").clientWidth / BIN_PIXELS)];
  const query = scrubber.zoom ? { from, to, bins } : { bins };
  overviews.want({ query, server, upTo: grownTo(about, (to - from) / bins) });
}

function heatOf(about) {
  const { span } = scrubber;
  if (!span && !isPressed("heat")) return null;
  const query = span ? { from: span[0], to: span[1] } : {};
  const step = Math.max(HEAT_SECONDS, HEAT_GROWTH * (about.end - about.start));
  heats.want({ query, server, upTo: span ? null : grownTo(about, step) });
  return heats.answer ?? undefined;
}

function updateControls(about) {
  const isMoving = player.isLive || player.isPlaying;
  setText(find("pause"), isMoving ? "Pause" : "Play");
  find("live").hidden = !player.hasPresent;
  find("live").setAttribute("aria-pressed", player.isLive);
  find("sound").hidden = !about.has_recording;
  setText(find("select"), scrubber.span ? "Clear span" : "Select");
  find("select").setAttribute("aria-pressed", scrubber.selects);

  const [first] = store.nodes.values();
  const time = first?.status && timeOfDay(first.status.timestamp);
  setText(find("moment"), `${clockText(player.at)} of ${clockText(player.end, 0)}${time ? ` · ${time}` : ""}`);
  const reach = `History goes back ${clockText(player.end - player.start, 0)}${about.is_cut ? "; what is older is dropped" : ""}`;
  setText(find("reach"), about.is_log ? "" : reach);
  const values = { min: player.start, max: player.end, now: player.at, text: clockText(player.at) };
  for (const [name, value] of Object.entries(values)) find("timeline").setAttribute(`aria-value${name}`, value);
}

function updatePanels() {
  const about = abouts.answer;
  abouts.want(Math.floor(performance.now() / ABOUT_MS));
  const heat = about && heatOf(about);
  setText(find("notice"), noticeOf(player, about) || hearing.trouble || (about && heat !== null && wordOnHeat(heat)) || "");
  if (!about) return;

  adopt(about);
  wantOverview(about);
  if (player.isLive || player.isPlaying || player.jumps !== jumpsSeen) scrubber.keepInView();
  // A moment is explained once it has stood for a round, and not at every step of a drag.
  const stands = !player.isLive && !player.isPlaying && player.jumps === jumpsSeen;
  jumpsSeen = player.jumps;
  why.update(about.has_recording && stands ? player.at : null);
  events.update(about, scrubber.span, store.nodes.size > 1);
  hearing.follow(player, about.has_recording && isPressed("sound"));
  updateControls(about);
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
