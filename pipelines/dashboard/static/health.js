// The state of each node and of the server, in words.

import { server } from "./server.js";

const GONE_AFTER = 3.5;
const QUIET_AFTER = 3;
const FEWEST_CHANNELS = 3;
const TROUBLE = { missing: "device missing", frozen: "device frozen", degraded: "channel fault", waiting: "starting" };
const LEFT_OUT = { dead: "is dead", duplicate: "copies another", noisy: "carries only noise" };
const SERVER_TROUBLE = {
  gone: "The dashboard's server is gone. Trying again…",
  hung: "The dashboard's server does not answer. Trying again…",
};

/** Whether what it said last still holds. Without the server, nobody knows. */
export const isCurrent = ({ heard, status }, now) => !server.trouble && status?.state !== "stopped" && now - heard <= GONE_AFTER;

export function stateOf({ heard, status, sound, isPast }, now) {
  if (status?.state === "stopped") return ["stopped", "idle"];
  if (server.trouble) return ["unknown", "idle"];
  if (now - heard > GONE_AFTER) return [`gone for ${Math.round(now - heard)} s`, "bad"];
  if (status?.nodes && status.state === "degraded") return ["node fault", "bad"];
  if (status && status.state !== "running") return [Object.hasOwn(TROUBLE, status.state) ? TROUBLE[status.state] : status.state, "bad"];
  return now - sound > QUIET_AFTER ? ["silent", "idle"] : [isPast ? "sound" : "live", "good"];
}

function channelFaultOf({ channels }) {
  const faulty = (channels ?? []).filter(({ health }) => Object.hasOwn(LEFT_OUT, health));
  const named = faulty.slice(0, 4).map(({ channel, health }) => `channel ${channel} ${LEFT_OUT[health]}`).join(", ");
  if (!named) return TROUBLE.degraded;
  return `${named}${channels.length - faulty.length < FEWEST_CHANNELS ? ", so nothing can be placed" : "; the others go on"}`;
}

export function noticeOf({ store, now, isLive }, about) {
  if (about?.has_ended && server.trouble) return "The recording has ended, and so has its server.";
  if (server.trouble) return SERVER_TROUBLE[server.trouble];
  if (about?.has_ended && isLive) return "The recording has ended. Drag the timeline to look back.";
  if (!store.nodes.size) return isLive ? "Waiting for a node…" : "";
  const notices = [];
  for (const node of store.nodes.values()) {
    const [state, mood] = stateOf(node, now);
    if (mood === "bad" || (state === "stopped" && isLive)) {
      notices.push(`${node.name}: ${state === TROUBLE.degraded ? channelFaultOf(node.status) : state}`);
    }
  }
  return notices.join(" · ");
}
