// The heat map: where positions were, and which ways bearings pointed.

import { colour, disc, trace } from "./canvas.js";
import { centroid } from "./store.js";
import { reachOf } from "./tracks.js";

const STRONGEST = 0.5;

export function drawHeat(pen, view, store, { cell, cells, directions }) {
  pen.save();
  for (const { node, counts } of directions) {
    const mics = store.nodes.get(node)?.mics ?? [];
    if (mics.length && !store.isFused({ name: node })) drawDirections(pen, view, centroid(mics), counts);
  }
  const [radius, hot] = [Math.max(2.2 * cell * view.scale, 8), colour("bad")];
  for (const { x, y, count } of cells) {
    const at = view.toPixels([x, y]);
    pen.fillStyle = pen.createRadialGradient(...at, 0, ...at, radius);
    pen.fillStyle.addColorStop(0, hot);
    pen.fillStyle.addColorStop(1, `${hot}00`);
    // The hottest cell comes first.
    pen.globalAlpha = STRONGEST * Math.sqrt(count / cells[0].count);
    disc(pen, at, radius).fill();
  }
  pen.restore();
}

function drawDirections(pen, view, origin, counts) {
  const [at, most, sector] = [view.toPixels(origin), Math.max(...counts), (2 * Math.PI) / counts.length];
  pen.fillStyle = colour("bad");
  counts.forEach((count, index) => {
    pen.globalAlpha = STRONGEST * Math.sqrt(count / most);
    trace(pen, [at]).arc(...at, reachOf(view), -(index + 1) * sector, -index * sector);
    pen.fill();
  });
}

export function wordOnHeat(heat) {
  if (!heat) return "Counting the heat map…";
  if (heat.cells.length) return null;
  return heat.directions.length ? "These fixes have no range, so the heat map shows directions." : "There is no fix for a heat map.";
}
