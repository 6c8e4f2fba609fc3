// Draws the timeline: the level, the fixes, the rejections, and a lane for each source.

import { colour, inkOf, prepare, trace } from "./canvas.js";
import { GUTTER, RIGHT_MARGIN } from "./scrubbing.js";
import { clockText } from "./words.js";

const RULER = 18;
const LEVEL = 30;
const ROW = 14;
const QUIETEST_DB = -80;
const USUAL_FIXES_A_SECOND = 8;
const FAINTEST = 0.25;
const TICK_PIXELS = 64;
const TICK_SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400];

export function drawTimeline(scrubber, overview) {
  const { canvas } = scrubber;
  const pen = prepare(canvas);
  pen.font = "11px system-ui, sans-serif";
  const rows = [
    { name: "level", height: LEVEL, draw: drawLevels },
    { name: "fixes", height: ROW, draw: (...where) => drawCounts(...where, overview.accepted, "fix") },
    { name: "rejected", height: ROW, draw: (...where) => drawCounts(...where, overview.rejected, "bad") },
    ...overview.lanes.map((lane) => ({ name: nameOf(lane), height: ROW, draw: (...where) => drawLane(...where, lane) })),
  ];
  let top = RULER;
  for (const { name, height, draw } of rows) {
    Object.assign(pen, { fillStyle: colour("faint"), textAlign: "left" });
    pen.fillText(shortened(pen, name, GUTTER - 14), 10, top + height / 2);
    pen.save();
    pen.beginPath();
    pen.rect(GUTTER, top + 1, canvas.clientWidth - GUTTER - RIGHT_MARGIN, height - 2);
    pen.clip();
    Object.assign(pen, { fillStyle: colour("floor") }).fill();
    draw(pen, scrubber, overview, top, height);
    pen.restore();
    top += height;
  }
  drawRuler(pen, scrubber);
  drawSpanAndMoment(pen, scrubber, top);
}

const nameOf = ({ name, zone, steady }) => [name, steady ? "steady" : zone].filter(Boolean).join(" ");

function shortened(pen, text, width) {
  let kept = text.slice(0, 30);
  while (kept && pen.measureText(kept).width > width) kept = kept.slice(0, -1);
  return kept === text ? text : `${kept.slice(0, -1)}…`;
}

function fillBetween(pen, scrubber, from, to, top, height) {
  const left = scrubber.toPixels(from);
  pen.fillRect(left, top, Math.max(scrubber.toPixels(to) - left, 1.5), height);
}

function drawLevels(pen, scrubber, { edges, levels }, top, height) {
  pen.fillStyle = colour("level");
  levels.forEach((level, bin) => {
    const bar = level === null ? 0 : height * Math.max(1 - level / QUIETEST_DB, 0);
    fillBetween(pen, scrubber, edges[bin], edges[bin + 1], top + height - bar, bar);
  });
}

function drawCounts(pen, scrubber, { edges }, top, height, counts, ink) {
  pen.fillStyle = colour(ink);
  counts.forEach((count, bin) => {
    const rate = count / (edges[bin + 1] - edges[bin]);
    pen.globalAlpha = count && Math.min(FAINTEST + rate / USUAL_FIXES_A_SECOND, 1);
    fillBetween(pen, scrubber, edges[bin], edges[bin + 1], top, height);
  });
}

function drawLane(pen, scrubber, _, top, height, { spans, source, steady }) {
  pen.fillStyle = steady || source === null ? colour("faint") : inkOf(source);
  for (const [from, to] of spans) fillBetween(pen, scrubber, from, to, top, height);
}

function drawRuler(pen, scrubber) {
  const [[from, to], width] = [scrubber.view, scrubber.canvas.clientWidth];
  const least = (TICK_PIXELS * (to - from)) / (width - GUTTER);
  const step = TICK_SECONDS.find((seconds) => seconds >= least) ?? least;
  Object.assign(pen, { fillStyle: colour("faint"), textAlign: "center" });
  for (let tick = Math.ceil(from / step) * step; tick <= to && step > 0; tick += step) {
    const [x, text] = [scrubber.toPixels(tick), clockText(tick, 0)];
    pen.fillRect(x, RULER - 3, 1, 4);
    if (x + pen.measureText(text).width / 2 < width) pen.fillText(text, x, RULER / 2 - 1);
  }
}

function drawSpanAndMoment(pen, scrubber, bottom) {
  const [from, to] = scrubber.view;
  if (scrubber.span && scrubber.span[0] < to && scrubber.span[1] > from) {
    Object.assign(pen, { fillStyle: colour("twin"), globalAlpha: 0.16 });
    fillBetween(pen, scrubber, Math.max(scrubber.span[0], from), Math.min(scrubber.span[1], to), 0, bottom);
  }
  const x = scrubber.toPixels(scrubber.player.at);
  Object.assign(pen, { strokeStyle: colour("ink"), lineWidth: 2, globalAlpha: 1 });
  if (x >= GUTTER) trace(pen, [[x, RULER - 4], [x, bottom + 3]]).stroke();
}
