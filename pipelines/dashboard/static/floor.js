// The floor plan.

import { colour, disc, prepare, ticks, trace } from "./canvas.js";
import { isCurrent } from "./health.js";
import { drawHeat } from "./heat.js";
import { Labels, textsOf } from "./labels.js";
import { centroid, EVENT_FADE, FADE } from "./store.js";
import { drawEllipse, drawRays, drawTracks, reachOf } from "./tracks.js";
import { drawHypotheses } from "./why.js";
import { drawViews, drawZones } from "./zones.js";

const HATCH = 7;
const WEDGE_FADE = 1.5;
const ELLIPSE_EVERY = 0.35;
const MIC_RADIUS = 11;
const DIAMOND = 8;

/** It gives the labels that it placed. */
export function drawFloor(view, store, now, { heat, hypotheses, chosen }) {
  const [pen, labels, nodes] = [prepare(view.canvas), new Labels(), store.inOrder()];
  // Where a fuser speaks for a node, that node shows only its rays.
  const [leading, fused] = [false, true].map((wanted) => nodes.filter((node) => store.isFused(node) === wanted));
  const current = (some) => some.filter((node) => isCurrent(node, now));
  for (const node of nodes) drawRegion(pen, view, node.region);
  drawGrid(pen, view);
  for (const node of nodes) for (const shape of node.ignored) drawIgnored(pen, view, shape);
  for (const node of leading) drawZones(pen, view, labels, node, now);
  if (heat) drawHeat(pen, view, store, heat);
  for (const node of current(fused)) drawRays(pen, view, node);
  for (const node of leading) drawFixes(pen, view, node.fixes, now);
  for (const node of leading) drawEvents(pen, view, labels, node.events, now);
  if (chosen) drawEvents(pen, view, labels, [{ ...chosen, at: now }], now);
  for (const node of nodes) drawMics(pen, view, labels, node, nodes.length > 1);
  for (const node of leading) drawViews(pen, view, labels, node, now);
  drawTracks(pen, view, labels, current(leading), now);
  if (nodes.length) drawHypotheses(pen, view, labels, nodes[0], hypotheses);
  labels.draw(pen, view.canvas);
  return labels;
}

function drawIgnored(pen, view, corners) {
  const { clientWidth: width, clientHeight: height } = view.canvas;
  pen.save();
  Object.assign(pen, { strokeStyle: colour("faint"), lineWidth: 1 });
  trace(pen, corners.map((corner) => view.toPixels(corner))).closePath();
  pen.stroke();
  pen.clip();
  pen.globalAlpha = 0.5;
  for (let x = 0; x < width + height; x += HATCH) trace(pen, [[x, 0], [x - height, height]]).stroke();
  pen.restore();
}

function drawRegion(pen, view, corners) {
  Object.assign(pen, { fillStyle: colour("floor"), strokeStyle: colour("faint"), lineWidth: 2.5 });
  trace(pen, corners.map((corner) => view.toPixels(corner))).closePath();
  pen.stroke();
  pen.fill();
}

function drawGrid(pen, view) {
  const { clientWidth: width, clientHeight: height } = view.canvas;
  const [left, top] = view.toMetres([0, 0]);
  const [right, bottom] = view.toMetres([width, height]);
  Object.assign(pen, { strokeStyle: colour("faint"), fillStyle: colour("faint"), lineWidth: 0.15 });
  const apart = (Math.max(Math.abs(left), Math.abs(top)) > 1e4 ? 80 : 45) / view.scale;
  for (const { value, label } of ticks(left, right, apart)) {
    const [x] = view.toPixels([value, 0]);
    trace(pen, [[x, 0], [x, height - 24]]).stroke();
    if (x > 30 && x < width - 56) pen.fillText(label, x, height - 12);
  }
  pen.fillText("x (m)", width - 24, height - 12);
  pen.textAlign = "left";
  for (const { value, label } of ticks(bottom, top, apart)) {
    const [, y] = view.toPixels([0, value]);
    trace(pen, [[34, y], [width, y]]).stroke();
    if (y > 30 && y < height - 28) pen.fillText(label, 10, y);
  }
  pen.fillText("y (m)", 10, 14);
  pen.textAlign = "center";
}

function drawFixes(pen, view, fixes, now) {
  const inks = Object.fromEntries(["fix", "twin", "wedge"].map((name) => [name, colour(name)]));
  let outlined = -Infinity;
  for (const fix of fixes) {
    // A steady source is shown by its track alone.
    if (fix.type === "rejected" || fix.steady) continue;
    const [age, answers] = [now - fix.at, [fix, ...fix.alternatives]];
    // Every fix gets a dot, but thirty ellipses a second would hide one another.
    const outline = Math.abs(fix.t - outlined) >= ELLIPSE_EVERY;
    if (outline) outlined = fix.t;
    pen.fillStyle = pen.strokeStyle = fix.ambiguous ? inks.twin : fix.type === "bearing" ? inks.wedge : inks.fix;
    for (const answer of answers) {
      if (fix.type === "bearing") {
        pen.globalAlpha = 0.05 * Math.max(1 - age / WEDGE_FADE, 0);
        if (pen.globalAlpha) wedge(pen, view, fix.origin, answer).fill();
      } else if (answer.x !== null) {
        pen.globalAlpha = Math.max(1 - (age / FADE) ** 2, 0);
        disc(pen, view.toPixels([answer.x, answer.y]), 2.2).fill();
        if (outline && answer.cov) drawEllipse(pen, view, answer, fix.trusted);
      }
    }
  }
  pen.globalAlpha = 1;
}

/** They come newest first. Of those that lie on each other, only the newest gets its number. */
function drawEvents(pen, view, labels, events, now) {
  Object.assign(pen, { strokeStyle: colour("event"), lineWidth: 1.6 });
  const numbered = [];
  for (const { x, y, number, at: told } of events) {
    const [at, alpha] = [view.toPixels([x, y]), 1 - (now - told) / EVENT_FADE];
    if (x === null || alpha <= 0) continue;
    pen.globalAlpha = alpha;
    trace(pen, [[0, -1], [1, 0], [0, 1], [-1, 0]].map((corner) => at.map((value, axis) => value + DIAMOND * corner[axis]))).closePath();
    pen.stroke();
    if (numbered.some((other) => Math.hypot(at[0] - other[0], at[1] - other[1]) < 2 * DIAMOND)) continue;
    numbered.push(at);
    labels.add({ at, radius: DIAMOND, texts: [`${number}`], ink: colour("event"), alpha, rank: "event" });
  }
  pen.globalAlpha = 1;
}

function wedge(pen, view, origin, { bearing, bearing_std: spread }) {
  const [at, half] = [view.toPixels(origin), Math.max(1.96 * (spread ?? 1), 0.4)];
  trace(pen, [at]).arc(...at, reachOf(view), ...[-half, half].map((side) => ((side - bearing) * Math.PI) / 180));
  return pen;
}

function drawMics(pen, view, labels, { name, mics, status }, named) {
  if (!mics.length) return;
  // A fuser lists the middles of its nodes, which draw their own microphones if they are heard too.
  if (status.nodes) {
    pen.fillStyle = colour("ink");
    for (const mic of mics) disc(pen, view.toPixels(mic), 4).fill();
    return;
  }
  const [centre, places] = [view.toPixels(centroid(mics)), mics.map((mic) => view.toPixels(mic))];
  const size = Math.max(...places.map(([x, y]) => Math.hypot(x - centre[0], y - centre[1])));
  // A small board's labels move outwards until they are clear of each other.
  const spread = Math.max(1, (5.5 * mics.length + MIC_RADIUS) / size);
  places.forEach((place, index) => {
    const channel = status.channels?.[index];
    const label = place.map((value, axis) => centre[axis] + (value - centre[axis]) * spread);
    pen.fillStyle = colour(["ok", "silent", "unknown", undefined].includes(channel?.health) ? "ink" : "bad");
    disc(pen, place, 1.5).fill();
    disc(pen, label, MIC_RADIUS).fill();
    labels.avoid(label, MIC_RADIUS);
    pen.fillStyle = colour("panel");
    pen.fillText(channel?.channel ?? index, label[0], label[1] + 0.5);
  });
  const radius = spread > 1 ? size * spread + MIC_RADIUS : 0;
  if (named) labels.add({ at: centre, radius, texts: textsOf(name), ink: colour("faint"), rank: "node" });
}
