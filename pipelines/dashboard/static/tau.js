// The paper's τ-plane: which pairs of range differences a place can give, and where sounds landed.

import { colour, disc, prepare, ticks, trace } from "./canvas.js";
import { FADE } from "./store.js";

export function drawTau(canvas, { mics, fixes }, now) {
  const pen = prepare(canvas);
  const size = canvas.clientWidth;
  const sides = [1, 2].map((i) => [mics[i][0] - mics[0][0], mics[i][1] - mics[0][1]]);
  const [d10, d20] = sides.map((side) => Math.hypot(...side));
  const d21 = Math.hypot(sides[1][0] - sides[0][0], sides[1][1] - sides[0][1]);
  const reach = 1.15 * Math.max(d10, d20);
  const scale = (size - 44) / 2 / reach;
  const place = ([a, b]) => [size / 2 + 14 + a * scale, size / 2 - 14 - b * scale];
  const far = ([x, y]) => sides.map((side) => -(side[0] * x + side[1] * y) / Math.hypot(x, y));
  const tauAt = ([x, y]) => [1, 2].map((i) => Math.hypot(x - mics[i][0], y - mics[i][1]) - Math.hypot(x - mics[0][0], y - mics[0][1]));
  const outline = (points) => trace(pen, points.map(place));

  // Behind each microphone, two places share a τ: between its vertex and its arc of the ellipse.
  pen.fillStyle = colour("two");
  mics.forEach((mic, i) => {
    const cusps = mics.filter((_, j) => j !== i).map((other) => far([mic[0] - other[0], mic[1] - other[1]]));
    outline([tauAt(mic), ...cusps]).fill();
  });
  const turns = Array.from({ length: 121 }, (_, i) => (i * Math.PI) / 60);
  Object.assign(pen, { fillStyle: colour("one"), strokeStyle: colour("fix"), lineWidth: 1 });
  outline(turns.map((turn) => far([Math.cos(turn), Math.sin(turn)]))).fill();
  pen.stroke();
  const half = [[d10, d20], [d20 - d21, d20], [-d10, d21 - d10]];
  pen.strokeStyle = pen.fillStyle = colour("faint");
  outline([...half, ...half.map(([a, b]) => [-a, -b])]).closePath();
  pen.stroke();

  pen.font = "11px system-ui, sans-serif";
  for (const { value, label } of ticks(-0.8 * reach, 0.7 * reach, 40 / scale)) {
    pen.fillText(label, place([value, 0])[0], size - 12);
    pen.fillText(label, 16, place([0, value])[1]);
  }
  pen.fillText("τ10 (m)", size - 24, size - 12);
  pen.fillText("τ20 (m)", 24, 14);

  const [accepted, rejected] = [colour("fix"), colour("bad")];
  for (const { type, tau, at, reason } of fixes) {
    if (tau?.length !== 2 || tau.includes(null)) continue;
    pen.globalAlpha = Math.max(1 - (now - at) / FADE, 0);
    pen.fillStyle = type === "rejected" ? rejected : accepted;
    disc(pen, place(tau), 2).fill();
    if (reason && now - at < 0.4) pen.fillText(reason, place(tau)[0], place(tau)[1] - 10, 80);
  }
}
