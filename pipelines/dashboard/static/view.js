// From metres to pixels, and the gestures and keys that pan and zoom.

const MARGIN = 46;
const KEY_PIXELS = 40;
const KEY_ZOOM = 1.3;
const WAYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export class View {
  centre = [0, 0];
  scale = 100;
  follows = true;
  #pointers = new Map();

  constructor(canvas) {
    this.canvas = canvas;
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.#zoom([event.offsetX, event.offsetY], Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.0015)));
    }, { passive: false });
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    });
    canvas.addEventListener("pointermove", (event) => this.#drag(event));
    canvas.addEventListener("keydown", (event) => this.#press(event));
    for (const name of ["pointerup", "pointercancel"]) {
      canvas.addEventListener(name, (event) => this.#pointers.delete(event.pointerId));
    }
  }

  fit([left, bottom, right, top]) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    this.centre = [(left + right) / 2, (bottom + top) / 2];
    this.#setScale(Math.min((width - 2 * MARGIN) / (right - left), (height - 2 * MARGIN) / (top - bottom)));
  }

  toPixels([x, y]) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    return [width / 2 + (x - this.centre[0]) * this.scale, height / 2 - (y - this.centre[1]) * this.scale];
  }

  toMetres([x, y]) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    return [this.centre[0] + (x - width / 2) / this.scale, this.centre[1] - (y - height / 2) / this.scale];
  }

  #setScale(scale) {
    this.scale = Math.min(Math.max(scale || 0, 1e-3), 1e5);
  }

  #zoom(pixel, factor) {
    const before = this.toMetres(pixel);
    this.#setScale(this.scale * factor);
    const after = this.toMetres(pixel);
    this.centre = this.centre.map((value, axis) => value + before[axis] - after[axis]);
    this.follows = false;
  }

  #press(event) {
    const middle = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (Object.hasOwn(WAYS, event.key)) {
      this.centre = this.centre.map((value, axis) => value + (WAYS[event.key][axis] * KEY_PIXELS) / this.scale);
      this.follows = false;
    } else if (event.key === "+" || event.key === "=") this.#zoom(middle, KEY_ZOOM);
    else if (event.key === "-") this.#zoom(middle, 1 / KEY_ZOOM);
    else if (event.key === "0") this.follows = true;
    else return;
    event.preventDefault();
  }

  #drag({ pointerId, offsetX: x, offsetY: y }) {
    const from = this.#pointers.get(pointerId);
    if (!from) return;
    this.#pointers.set(pointerId, [x, y]);
    const other = [...this.#pointers].find(([id]) => id !== pointerId)?.[1];
    if (other) {
      this.#zoom(other, Math.hypot(x - other[0], y - other[1]) / Math.hypot(from[0] - other[0], from[1] - other[1]));
    } else {
      this.centre = [this.centre[0] - (x - from[0]) / this.scale, this.centre[1] + (y - from[1]) / this.scale];
      this.follows = false;
    }
  }
}
