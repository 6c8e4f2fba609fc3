// What the page remembers of each node. Times are seconds on the player's clock.

export const FADE = 8;
export const TRAIL = 12;
export const EVENT_FADE = 120;
export const RATE_WINDOW = 5;
const TRACK_TIMEOUT = 4;
const STEADY_TRACK_TIMEOUT = 13;
const MOST_KEPT = 1500;
const MOST_EVENTS = 30;

const isPoint = (point) => Array.isArray(point) && point.length >= 2;

export class Store {
  nodes = new Map();
  malformed = 0;

  clear() {
    this.nodes = new Map();
  }

  add(news, now) {
    this.malformed = news.malformed;
    const nodes = new Map();
    for (const { name, age, lost, status, talk } of news.nodes) {
      const node = this.nodes.get(name) ?? { name, fixes: [], events: [], tracks: new Map(), sound: -Infinity };
      const mics = status?.mics.every(isPoint) ? status.mics : [];
      const [region, ignored] = [cornersOf(status?.region), (status?.ignore ?? []).map(cornersOf)];
      const zones = Object.entries(status?.zones ?? {}).map(([zone, shape]) => ({ name: zone, corners: cornersOf(shape) }));
      const views = Object.entries(status?.views ?? {}).map(([view, stand]) => ({ ...stand, name: view })).filter(({ at }) => isPoint(at));
      nodes.set(name, Object.assign(node, { isPast: Boolean(news.is_past), heard: now - age, lost, status, talk, mics, region, ignored, zones, views }));
    }
    this.nodes = nodes;
    for (const message of news.messages) {
      const node = nodes.get(message.node);
      message.at = now - message.age;
      if (!node) continue;
      if (message.type === "event") this.#list(node, message);
      else if (message.type.endsWith("track")) this.#follow(node, message);
      else this.#note(node, message);
    }
    for (const node of nodes.values()) {
      node.fixes = node.fixes.filter((fix) => now - fix.at < FADE).slice(-MOST_KEPT);
      for (const [id, track] of node.tracks) {
        track.trail = track.trail.filter((step) => now - step.at < TRAIL).slice(-MOST_KEPT);
        const timeout = track.latest.steady ? STEADY_TRACK_TIMEOUT : TRACK_TIMEOUT;
        if (now - track.latest.at > timeout) node.tracks.delete(id);
      }
    }
  }

  #list(node, event) {
    // A steady source makes an event every ten seconds, which would crowd out all others.
    if (!event.steady) node.events = [event, ...node.events].slice(0, MOST_EVENTS);
  }

  #note(node, message) {
    node.fixes.push(message);
    node.sound = message.at;
  }

  #follow(node, message) {
    if (message.state === "ended") return node.tracks.delete(message.id);
    let track = node.tracks.get(message.id);
    // A node that restarts counts its ids and its time from the start again.
    if (!track || message.t < track.latest.t) node.tracks.set(message.id, (track = { trail: [] }));
    track.latest = message;
    if (message.type === "track" && message.state === "active") track.trail.push(message);
  }

  /** Whether a fuser that is running has this node among its own. */
  isFused({ name }) {
    const fusers = [...this.nodes.values()].filter(({ status }) => status?.nodes && status.state !== "stopped");
    return fusers.some(({ status }) => Object.hasOwn(status.nodes, name));
  }

  /** The nodes, with those first that no fuser speaks for. */
  inOrder() {
    return [...this.nodes.values()].sort((a, b) => this.isFused(a) - this.isFused(b));
  }

  /** The box that holds every region and, with some room around them, every array. */
  bounds() {
    const points = [];
    for (const { mics, region, ignored, zones, views } of this.nodes.values()) {
      points.push(...mics, ...region, ...ignored.flat(), ...zones.flatMap(({ corners }) => corners), ...views.map(({ at }) => at));
      if (mics.length && !region.length) {
        const [x, y] = centroid(mics);
        const reach = Math.max(2, ...mics.map((mic) => 2.2 * Math.hypot(mic[0] - x, mic[1] - y)));
        points.push([x - reach, y - reach], [x + reach, y + reach]);
      }
    }
    if (!points.length) points.push([-2, -2], [2, 2]);
    const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
    return [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
  }
}

export function centroid(mics) {
  return [0, 1].map((axis) => mics.reduce((sum, mic) => sum + mic[axis], 0) / mics.length);
}

function cornersOf(region) {
  if (!region?.every(isPoint)) return [];
  if (region.length !== 2) return region;
  const [[x0, y0], [x1, y1]] = region;
  return [[x0, y0], [x1, y0], [x1, y1], [x0, y1]];
}
