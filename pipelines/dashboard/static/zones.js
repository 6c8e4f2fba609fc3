// Zones and views on the floor plan, and each zone's share of the talk.

import { colour, disc, trace } from "./canvas.js";
import { isCurrent } from "./health.js";
import { textsOf } from "./labels.js";

const VIEW_SIZE = 13;
const VIEW_HALF_ANGLE = 0.45;

export const leaderOf = (node, now) => (isCurrent(node, now) ? node.talk.leader : null);

/** Each zone with its share of 1, and then the rest of the room if anyone has talked there. */
export function sharesOf({ talk, zones }) {
  const seconds = new Map(talk.seconds);
  const total = [...seconds.values()].reduce((sum, part) => sum + part, 0);
  const names = [...zones.map(({ name }) => name), ...(seconds.get(null) ? [null] : [])];
  return names.map((name) => ({ name, share: total ? (seconds.get(name) ?? 0) / total : 0 }));
}

export function drawZones(pen, view, labels, node, now) {
  const lit = leaderOf(node, now)?.zone;
  pen.save();
  for (const { name, corners } of node.zones) {
    const points = corners.map((corner) => view.toPixels(corner));
    const isLit = name === lit;
    const ink = colour(isLit ? "lead" : "faint");
    Object.assign(pen, { strokeStyle: ink, fillStyle: ink, lineWidth: isLit ? 2 : 1 });
    trace(pen, points).closePath();
    pen.globalAlpha = isLit ? 0.25 : 0.06;
    pen.fill();
    pen.globalAlpha = 1;
    pen.stroke();
    const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
    const lowerEdge = [(Math.min(...xs) + Math.max(...xs)) / 2, Math.max(...ys)];
    labels.add({ at: lowerEdge, radius: 0, texts: textsOf(name), ink, rank: "zone" });
  }
  pen.restore();
}

/** A view is a wedge that opens along its heading, or towards the leader, with a line to that. */
export function drawViews(pen, view, labels, node, now) {
  const leader = leaderOf(node, now);
  pen.save();
  for (const { name, at, heading } of node.views) {
    const aim = leader?.views && Object.hasOwn(leader.views, name) ? leader.views[name] : null;
    const [from, turn] = [view.toPixels(at), (-(heading + (aim?.pan ?? 0)) * Math.PI) / 180];
    const along = (pixels, aside = 0) => [from[0] + pixels * Math.cos(turn + aside), from[1] + pixels * Math.sin(turn + aside)];
    Object.assign(pen, { strokeStyle: colour("lead"), fillStyle: colour("ink"), lineWidth: 1.5 });
    if (aim) {
      const alongFloor = aim.distance * Math.cos((aim.tilt * Math.PI) / 180);
      pen.setLineDash([5, 5]);
      trace(pen, [from, along(alongFloor * view.scale)]).stroke();
    }
    trace(pen, [from, along(VIEW_SIZE, -VIEW_HALF_ANGLE), along(VIEW_SIZE, VIEW_HALF_ANGLE)]).fill();
    disc(pen, from, 5).fill();
    labels.avoid(from, VIEW_SIZE);
    labels.add({ at: from, radius: VIEW_SIZE, texts: textsOf(name), ink: colour("ink"), rank: "view" });
  }
  pen.restore();
}
