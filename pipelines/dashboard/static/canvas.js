// What all drawings share.

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** A source keeps its colour on the map and on the timeline. */
export const inkOf = (id) => colour(`track${Math.abs(id + 3) % 4}`);

/** A cleared context that draws in CSS pixels at the screen's full resolution. */
export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [columns, rows] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== columns || canvas.height !== rows) Object.assign(canvas, { width: columns, height: rows });
  const pen = canvas.getContext("2d");
  pen.reset();
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  return pen;
}

export function trace(pen, points) {
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  return pen;
}

export function disc(pen, [x, y], radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  return pen;
}

/** Round values between two limits, at least `least` apart. */
export function ticks(low, high, least) {
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= least);
  const [first, digits] = [Math.ceil(low / step), Math.min(Math.max(0, -Math.floor(Math.log10(step))), 9)];
  const count = Math.min(Math.floor(high / step) - first + 1, 200);
  return Array.from({ length: count > 0 ? count : 0 }, (_, i) => {
    const value = (first + i) * step;
    return { value, label: value.toFixed(digits).replace("-", "−") };
  });
}
