// Tracks on the floor plan: trails and rays.

import { colour, disc, inkOf, trace } from "./canvas.js";
import { centroid, TRAIL } from "./store.js";

const SIGMAS_95 = Math.sqrt(5.991);
const RAY_START = 40;
const DOT = 8;
const QUIET = 0.45;

export const reachOf = ({ canvas }) => 0.45 * Math.min(canvas.clientWidth, canvas.clientHeight);

export function drawEllipse(pen, view, { x, y, cov }, trusted) {
  const [xx, xy, yy] = [cov[0]?.[0], cov[0]?.[1], cov[1]?.[1]];
  const [mean, skew] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, xy)];
  const [long, short] = [mean + skew, mean - skew].map((v) => SIGMAS_95 * view.scale * Math.sqrt(Math.max(v, 0)));
  pen.save();
  pen.setLineDash(trusted || long > 2000 ? [] : [4, 4]);
  pen.beginPath();
  pen.ellipse(...view.toPixels([x, y]), long, short, -Math.atan2(2 * xy, xx - yy) / 2, 0, 2 * Math.PI);
  Object.assign(pen, { lineWidth: 1.3 }).stroke();
  Object.assign(pen, { globalAlpha: pen.globalAlpha * 0.18 }).fill();
  pen.restore();
}

/** The bearings of a node that a fuser speaks for: thin lines without ends or labels. */
export function drawRays(pen, view, node) {
  pen.save();
  for (const { latest } of node.tracks.values()) {
    if (latest.type !== "bearing_track" || latest.state !== "active") continue;
    pen.globalAlpha = latest.steady ? QUIET / 2 : QUIET;
    drawRay(pen, view, node, latest, 3 * reachOf(view), colour(latest.steady ? "faint" : "wedge"), 1.2);
  }
  pen.restore();
}

export function drawTracks(pen, view, labels, nodes, now) {
  for (const node of nodes) {
    const name = nodes.length > 1 ? `${node.name.slice(0, 20)} ` : "";
    for (const track of node.tracks.values()) drawTrack(pen, view, labels, node, track, name, now);
  }
}

/** A ray fades out, since a bearing has no range. It gives the point where it is gone. */
function drawRay(pen, view, node, { bearing }, length, ink, lineWidth) {
  const [from, turn] = [view.toPixels(centroid(node.mics)), (bearing * Math.PI) / 180];
  const along = (pixels) => [from[0] + pixels * Math.cos(turn), from[1] - pixels * Math.sin(turn)];
  if (!from.every(Number.isFinite)) return from;
  const fading = pen.createLinearGradient(...along(length / 2), ...along(length));
  fading.addColorStop(0, ink);
  fading.addColorStop(1, `${ink}00`);
  Object.assign(pen, { strokeStyle: fading, lineWidth });
  trace(pen, [along(RAY_START), along(length)]).stroke();
  return along(0.8 * length);
}

function drawTrail(pen, view, trail, now) {
  Object.assign(pen, { lineWidth: 3, lineCap: "round" });
  trail.slice(1).forEach((step, index) => {
    pen.globalAlpha = Math.max(1 - (now - step.at) / TRAIL, 0);
    trace(pen, [trail[index], step].map(({ x, y }) => view.toPixels([x, y]))).stroke();
  });
}

function drawTrack(pen, view, labels, node, { latest, trail }, name, now) {
  const steady = Boolean(latest.steady);
  // A talker keeps their source from turn to turn. Nodes of earlier releases name none.
  const id = latest.source ?? latest.id;
  const ink = steady ? colour("faint") : inkOf(id);
  const alpha = latest.state === "active" ? 1 : QUIET;
  pen.save();
  pen.fillStyle = pen.strokeStyle = ink;
  if (!steady) drawTrail(pen, view, trail, now);
  pen.globalAlpha = alpha;
  let at = view.toPixels([latest.x, latest.y]);
  if (latest.type === "bearing_track") {
    at = drawRay(pen, view, node, latest, 1.1 * reachOf(view), ink, steady ? 1 : 2.5);
  } else if (steady) {
    Object.assign(pen, { lineWidth: 1.5 });
    disc(pen, at, 5).stroke();
  } else {
    if (latest.state === "active") drawEllipse(pen, view, latest, true);
    Object.assign(pen, { lineWidth: 2 });
    if (latest.twin) disc(pen, view.toPixels(latest.twin), 7).stroke();
    disc(pen, at, DOT).fill();
    Object.assign(pen, { strokeStyle: colour("panel") }).stroke();
  }
  pen.restore();
  const number = `#${id}${latest.ambiguous ? "?" : ""}`;
  const texts = steady ? ["steady"] : [`${name}${number}  ${placeOf(latest)}`, number];
  labels.avoid(at, DOT);
  labels.add({ at, radius: DOT, texts, ink, alpha, rank: steady ? "steady" : "track" });
}

function placeOf({ type, x, y, z, z_std: heightError, bearing, elevation }) {
  if (type === "track") return `${x.toFixed(2)}, ${y.toFixed(2)} m${heightError ? `, ${z.toFixed(2)} m high` : ""}`;
  if (elevation == null) return `${bearing.toFixed(0)}°`;
  return `${bearing.toFixed(0)}°, ${Math.abs(elevation).toFixed(0)}° ${elevation < 0 ? "down" : "up"}`;
}
