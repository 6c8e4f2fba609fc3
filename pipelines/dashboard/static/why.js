// What the node weighed at the moment that stands: hypotheses, and each pair's correlation.

import { colour, disc, inkOf, prepare, trace } from "./canvas.js";
import { order, Standing } from "./server.js";
import { centroid } from "./store.js";
import { reachOf } from "./tracks.js";
import { element, setText } from "./words.js";

const CURVE_HEIGHT = 46;
const isPublished = ({ outcome }) => outcome === "position" || outcome === "bearing";

export class Why {
  /** Those of the moment that is shown. */
  hypotheses = [];
  #shown = null;
  #standing = new Standing((question) =>
    order("explanation", question).then(
      (response) => response.json(),
      (error) => ({ heading: error.message, hypotheses: [], curves: [] }),
    ));

  constructor(section) {
    this.section = section;
    this.part = (selector) => section.querySelector(selector);
  }

  /** `at` is null unless a moment of the recording stands. */
  update(at) {
    this.section.hidden = at === null;
    if (at !== null) this.#standing.want({ at });
    const answer = this.#standing.answered === JSON.stringify({ at }) ? this.#standing.answer : null;
    this.hypotheses = answer?.hypotheses ?? [];
    setText(this.part(".heading"), answer?.heading ?? "Listening to the recording again…");
    setText(this.part(".caveat"), answer?.caveat ?? "");
    if (answer !== this.#shown) this.part("ol").replaceChildren(...this.hypotheses.map((one, rank) => itemOf(one, rank, answer.limit)));
    this.#shown = answer;
    this.part("figure").hidden = !answer?.curves.length;
    if (answer?.curves.length) drawCurves(this.part("canvas"), answer);
  }
}

function itemOf({ confidence, percent, place, why }, rank, limit) {
  const [item, bar, fill, mark] = [element("li"), element("div", "", "bar"), element("div"), element("b")];
  fill.style.width = `${100 * confidence}%`;
  fill.style.background = item.style.color = `var(--track${rank % 4})`;
  mark.style.left = `${100 * limit}%`;
  bar.append(fill, mark);
  item.append(element("strong", `${percent}, ${place}`), bar, element("p", why));
  return item;
}

function drawCurves(canvas, { curves, hypotheses }) {
  canvas.style.height = `${CURVE_HEIGHT * curves.length}px`;
  const [pen, width] = [prepare(canvas), canvas.clientWidth];
  const values = curves.flatMap(({ z }) => z);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  curves.forEach(({ channels, reach, z }, pair) => {
    const [top, bottom] = [pair * CURVE_HEIGHT + 3, (pair + 1) * CURVE_HEIGHT - 3];
    hypotheses.forEach((one, rank) => {
      const x = (width * (1 + one.differences[pair] / reach)) / 2;
      Object.assign(pen, { strokeStyle: inkOf(rank + 1), lineWidth: 1.5 });
      pen.setLineDash(isPublished(one) ? [] : [3, 3]);
      trace(pen, [[x, top + (rank * (bottom - top)) / hypotheses.length], [x, bottom]]).stroke();
    });
    pen.setLineDash([]);
    Object.assign(pen, { strokeStyle: colour("ink"), fillStyle: colour("faint"), lineWidth: 1, textAlign: "left" });
    trace(pen, z.map((value, index) => [(width * index) / (z.length - 1), bottom - ((value - low) / (high - low)) * (bottom - top)])).stroke();
    pen.fillText(channels.join("–"), 0, top + 6);
  });
}

export function drawHypotheses(pen, view, labels, { mics }, hypotheses) {
  pen.save();
  hypotheses.forEach((one, rank) => {
    if (one.bearing === null || !mics.length) return;
    const [ink, from, turn] = [inkOf(rank + 1), view.toPixels(centroid(mics)), (one.bearing * Math.PI) / 180];
    Object.assign(pen, { strokeStyle: ink, lineWidth: 2 });
    pen.setLineDash(isPublished(one) ? [] : [4, 3]);
    let at = [from[0] + reachOf(view) * Math.cos(turn), from[1] - reachOf(view) * Math.sin(turn)];
    if (one.x === null) trace(pen, [from, at]).stroke();
    else disc(pen, (at = view.toPixels([one.x, one.y])), 13).stroke();
    labels.add({ at, radius: 13, texts: [`${rank + 1}. ${one.percent}`, `${rank + 1}.`], ink, rank: "hypothesis" });
  });
  pen.restore();
}
