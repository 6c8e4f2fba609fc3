// One card for each node.

import { isCurrent, stateOf } from "./health.js";
import { RATE_WINDOW } from "./store.js";
import { drawTau } from "./tau.js";
import { element } from "./words.js";
import { leaderOf, sharesOf } from "./zones.js";

const QUIETEST_DB = -90;
const SUREST = 0.99;
const cards = new Map();

function barOf(share) {
  const [bar, fill] = [element("div", "", "bar"), element("div")];
  fill.style.width = `${100 * share}%`;
  bar.append(fill);
  return bar;
}

function shareRow({ name, share }, leader) {
  const lit = leader && leader.zone === name ? "lit" : "";
  return [element("span", name ?? "elsewhere", lit), barOf(share), element("span", `${(100 * share).toFixed(0)} %`)];
}

function channelRow({ channel, level, health }) {
  const bar = barOf(level === null ? 0 : Math.max(1 - level / QUIETEST_DB, 0));
  const decibels = level === null ? "–" : `${level.toFixed(0).replace("-", "−")} dB`;
  const fault = ["ok", "silent", "unknown"].includes(health) ? "" : "fault";
  return [element("span", `ch ${channel}`), bar, element("span", decibels), element("span", health, fault)];
}

/** Nothing is certain, so no confidence is rounded up to 100 %. */
function percentOf(confidence) {
  return confidence > SUREST ? `over ${100 * SUREST} %` : `${(100 * confidence).toFixed(1)} %`;
}

function figures(node, now) {
  const { status, lost } = node;
  const totals = [["Lost messages", lost], ["Dropped samples", status?.dropped_samples]].filter(([, count]) => count != null);
  const rows = isCurrent(node, now) ? [...rowsOfFixes(node, now), ...totals, ...rowsOfPace(status)] : totals;
  return rows.flatMap(([key, value]) => [element("dt", key), element("dd", value)]);
}

function rowsOfFixes(node, now) {
  const { fixes } = node;
  const counts = new Map([["Accepted", 0], ["Rejected", 0]]);
  for (const { type, reason, at } of fixes) {
    if (now - at > RATE_WINDOW) continue;
    for (const key of type === "rejected" ? ["Rejected", `\u2003${reason}`] : ["Accepted"]) counts.set(key, (counts.get(key) ?? 0) + 1);
  }
  const rows = [...counts].map(([key, count]) => [key, `${(count / RATE_WINDOW).toFixed(1)} /s`]);
  const fix = fixes.findLast(({ type, steady }) => type !== "rejected" && !steady);
  if (fix?.z_std) rows.push(["Height", `${fix.z.toFixed(2)} ± ${(2 * fix.z_std).toFixed(2)} m`]);
  if (fix?.elevation != null) rows.push(["Elevation", `${fix.elevation.toFixed(0)} ± ${(2 * fix.elevation_std).toFixed(0)}°`]);
  if (fix?.confidence != null) rows.push(["Confidence", percentOf(fix.confidence)]);
  for (const [name, { pan, tilt }] of Object.entries(leaderOf(node, now)?.views ?? {})) {
    rows.push([name, `pan ${pan.toFixed(0)}°, tilt ${tilt.toFixed(0)}°`.replaceAll("-", "−")]);
  }
  return rows;
}

function rowsOfPace(status) {
  const rows = Object.entries(status?.nodes ?? {}).slice(0, 64);
  if (status?.load != null) rows.push(["Load", `${(100 * status.load).toFixed(0)} %`]);
  if (status?.latency != null) rows.push(["Latency", `${(1000 * status.latency).toFixed(0)} ms`]);
  return rows;
}

export function drawCards(container, store, now) {
  for (const [name, card] of cards) {
    if (store.nodes.has(name)) continue;
    cards.delete(name);
    card.remove();
  }
  for (const [index, node] of store.inOrder().entries()) {
    if (!cards.has(node.name)) cards.set(node.name, document.querySelector("#card").content.firstElementChild.cloneNode(true));
    const occupant = container.children[index] ?? null;
    if (occupant !== cards.get(node.name)) container.insertBefore(cards.get(node.name), occupant);
    const part = (selector) => cards.get(node.name).querySelector(selector);
    const [state, mood] = stateOf(node, now);
    part(".name").textContent = node.name;
    Object.assign(part(".state"), { textContent: state, className: `state ${mood}` });
    const channels = (node.status?.channels ?? []).slice(0, 64);
    const unknown = isCurrent(node, now) ? {} : { level: null, health: "unknown" };
    part(".channels").replaceChildren(...channels.flatMap((channel) => channelRow({ ...channel, ...unknown })));
    part("dl").replaceChildren(...figures(node, now));
    part(".talk").hidden = !node.zones.length || store.isFused(node);
    part(".shares").replaceChildren(...sharesOf(node).flatMap((zone) => shareRow(zone, leaderOf(node, now))));
    part("figure").hidden = node.mics.length !== 3 || Boolean(node.status.nodes);
    if (!part("figure").hidden) drawTau(part("canvas"), node, now);
  }
}
