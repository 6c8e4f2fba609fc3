// One card for each node. Whatever a node says is only ever set as text.

import { RATE_WINDOW } from "./store.js";
import { drawTau } from "./tau.js";
import { leaderOf, sharesOf } from "./zones.js";

const GONE_AFTER = 3.5;
const QUIET_AFTER = 3;
const QUIETEST_DB = -90;
const EVENTS_LISTED = 6;
const SUREST = 0.99;
const TROUBLE = { missing: "device missing", frozen: "device frozen", degraded: "channel fault", waiting: "starting" };
const cards = new Map();

export function stateOf({ heard, status, sound }, now) {
  if (status?.state === "stopped") return ["stopped", "idle"];
  if (now - heard > GONE_AFTER) return [`gone for ${Math.round(now - heard)} s`, "bad"];
  if (status?.nodes && status.state === "degraded") return ["node fault", "bad"];
  if (status && status.state !== "running") return [Object.hasOwn(TROUBLE, status.state) ? TROUBLE[status.state] : status.state, "bad"];
  return now - sound > QUIET_AFTER ? ["silent", "idle"] : ["live", "good"];
}

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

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
  const { fixes, status, lost } = node;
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
  rows.push(["Lost messages", lost], ["Dropped samples", status?.dropped_samples ?? "–"]);
  rows.push(...Object.entries(status?.nodes ?? {}).slice(0, 64));
  if (status?.load != null) rows.push(["Load", `${(100 * status.load).toFixed(0)} %`]);
  if (status?.latency != null) rows.push(["Latency", `${(1000 * status.latency).toFixed(0)} ms`]);
  return rows.flatMap(([key, value]) => [element("dt", key), element("dd", value)]);
}

function eventRow({ seq, start, start_timestamp: unix, duration, x, y, bearing, ambiguous, label }) {
  // A replay of a file without a start time begins in 1970.
  const when = unix > 1e8 ? new Date(1000 * unix).toLocaleTimeString([], { hour12: false }) : `${start.toFixed(2)} s`;
  let where = "not placed";
  if (x !== null) where = `${x.toFixed(2)}, ${y.toFixed(2)} m`;
  else if (bearing !== null) where = `${bearing.toFixed(0)}°`;
  const row = element("li");
  row.append(...[seq + 1, when, `${duration.toFixed(2)} s`, where + (ambiguous ? "?" : "")].map((text) => element("span", text)));
  if (label) row.append(element("span", label, "label"));
  return row;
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
    part(".channels").replaceChildren(...(node.status?.channels ?? []).slice(0, 64).flatMap(channelRow));
    part("dl").replaceChildren(...figures(node, now));
    part(".talk").hidden = !node.zones.length || store.isFused(node);
    part(".shares").replaceChildren(...sharesOf(node).flatMap((zone) => shareRow(zone, leaderOf(node, now))));
    part(".events").hidden = !node.events.length || store.isFused(node);
    part("ol").replaceChildren(...node.events.slice(0, EVENTS_LISTED).map(eventRow));
    part("figure").hidden = node.mics.length !== 3 || Boolean(node.status.nodes);
    if (!part("figure").hidden) drawTau(part("canvas"), node, now);
  }
}
