// The one rule for every label on the map.
//
// In order of rank, each takes the first spot around its point that is on the map and covers no mark
// or earlier label. Failing that it tries a shorter text, and then it is left out.

import { colour } from "./canvas.js";

const RANKS = ["node", "view", "zone", "hypothesis", "track", "steady", "event"];
const FONTS = { track: "600 13px system-ui, sans-serif", hypothesis: "600 12px system-ui, sans-serif" };
const USUAL_FONT = "12px system-ui, sans-serif";
const HEIGHT = 16;
const GAPS = [3, 18];
const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];
/** The numbers of the axes lie within these many pixels of the left and the lower edge. */
const AXES = [38, 24];
const SHORT_NAME = 12;

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const boxAround = ([x, y], halfWidth, halfHeight) => ({ left: x - halfWidth, right: x + halfWidth, top: y - halfHeight, bottom: y + halfHeight });

/** A name, and the start of it. */
export const textsOf = (name) => [name.slice(0, 60), name.length > SHORT_NAME ? `${name.slice(0, SHORT_NAME)}…` : name];

export class Labels {
  /** The boxes of the marks, and then those of the labels, which have a `text`. */
  taken = [];
  #wanted = [];

  /** Keep labels off a round mark. */
  avoid(at, radius) {
    this.taken.push(boxAround(at, radius, radius));
  }

  /** `texts` are the choices, longest first. They stay `radius` pixels away from `at`. */
  add(label) {
    this.#wanted.push(label);
  }

  draw(pen, { clientWidth: width, clientHeight: height }) {
    const map = { left: AXES[0], right: width - 2, top: 2, bottom: height - AXES[1] };
    pen.save();
    for (const label of this.#wanted.toSorted((a, b) => RANKS.indexOf(a.rank) - RANKS.indexOf(b.rank))) {
      pen.font = FONTS[label.rank] ?? USUAL_FONT;
      const box = overlap(boxAround(label.at, label.radius + 1, label.radius + 1), map) && this.#spotFor(pen, label, map);
      if (!box) continue;
      this.taken.push(box);
      Object.assign(pen, { globalAlpha: label.alpha ?? 1, strokeStyle: colour("panel"), fillStyle: label.ink, lineWidth: 4 });
      const middle = [(box.left + box.right) / 2, (box.top + box.bottom) / 2];
      pen.strokeText(box.text, ...middle);
      pen.fillText(box.text, ...middle);
    }
    pen.restore();
  }

  #spotFor(pen, { at, radius, texts }, map) {
    for (const text of texts) {
      const half = [pen.measureText(text).width / 2 + 2, HEIGHT / 2];
      if (2 * half[0] > map.right - map.left) continue;
      for (const gap of GAPS) {
        for (const side of SIDES) {
          const [x, y] = at.map((value, axis) => value + side[axis] * (radius + gap + half[axis]));
          const onMap = [Math.min(Math.max(x, map.left + half[0]), map.right - half[0]), Math.min(Math.max(y, map.top + half[1]), map.bottom - half[1])];
          const box = { ...boxAround(onMap, ...half), text };
          if (!this.taken.some((other) => overlap(box, other))) return box;
        }
      }
    }
    return null;
  }
}
