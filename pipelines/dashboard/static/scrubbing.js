// What part of the history the timeline shows, what is selected, and the gestures for both.

const SHORTEST_VIEW = 4;
const SHORTEST_LIVE_VIEW = 30;
const SHORTEST_SPAN_PIXELS = 3;
export const GUTTER = 74;
export const RIGHT_MARGIN = 10;

export class Scrubber {
  /** [from, to] in seconds, or null for all of it. */
  zoom = null;
  span = null;
  /** Whether the next drag selects. */
  selects = false;
  #drag = null;

  constructor(canvas, player) {
    Object.assign(this, { canvas, player });
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#drag = { from: this.#toSeconds(event.offsetX), x: event.offsetX, selects: this.selects || event.shiftKey };
      this.#dragTo(event.offsetX);
    });
    canvas.addEventListener("pointermove", (event) => this.#drag && this.#dragTo(event.offsetX));
    for (const name of ["pointerup", "pointercancel"]) {
      canvas.addEventListener(name, () => ([this.#drag, this.selects] = [null, false]));
    }
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), this.#toSeconds(event.offsetX));
    }, { passive: false });
    canvas.addEventListener("keydown", (event) => this.#press(event));
  }

  get view() {
    const { start, end, hasPresent } = this.player;
    return this.zoom ?? [start, Math.max(end, start + (hasPresent ? SHORTEST_LIVE_VIEW : 1))];
  }

  toPixels(seconds) {
    const [from, to] = this.view;
    return GUTTER + ((seconds - from) / (to - from)) * (this.canvas.clientWidth - GUTTER - RIGHT_MARGIN);
  }

  #toSeconds(x) {
    const [from, to] = this.view;
    const share = (x - GUTTER) / (this.canvas.clientWidth - GUTTER - RIGHT_MARGIN);
    return from + Math.min(Math.max(share, 0), 1) * (to - from);
  }

  zoomBy(factor, around = this.player.at) {
    const [[from, to], { start, end }] = [this.view, this.player];
    const length = Math.max((to - from) / factor, SHORTEST_VIEW);
    this.#show(around - ((around - from) / (to - from)) * length, length);
    if (length >= end - start) this.zoom = null;
  }

  /** Turn the page once the moment has left it. */
  keepInView() {
    const [[from, to], { at }] = [this.view, this.player];
    if (this.zoom && (at < from || at > to)) this.#show(at - (to - from) / 4, to - from);
  }

  #show(from, length) {
    const first = Math.max(from, this.player.start);
    this.zoom = [first, first + length];
  }

  #dragTo(x) {
    const [{ from, selects }, to] = [this.#drag, this.#toSeconds(x)];
    if (!selects) this.player.seek(to);
    else if (Math.abs(x - this.#drag.x) < SHORTEST_SPAN_PIXELS) this.span = null;
    else this.span = [Math.min(from, to), Math.max(from, to)];
  }

  #press(event) {
    const { player } = this;
    const [at, step] = [player.at, event.shiftKey ? 0.1 : 1];
    const action = {
      ArrowLeft: () => player.seek(at - step),
      ArrowRight: () => player.seek(at + step),
      PageUp: () => player.seek(at - 60),
      PageDown: () => player.seek(at + 60),
      Home: () => player.seek(player.start),
      End: () => player.seek(player.end),
      " ": () => (player.isPlaying || player.isLive ? player.pause() : player.play()),
      "[": () => (this.span = [at, this.span?.[1] > at ? this.span[1] : player.end]),
      "]": () => (this.span = [this.span?.[0] < at ? this.span[0] : player.start, at]),
      Escape: () => (this.span = null),
      "+": () => this.zoomBy(2),
      "-": () => this.zoomBy(0.5),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    action();
  }
}
