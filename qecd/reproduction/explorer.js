// Draws the numbers that explorer.py computed. No dynamics or probability is worked out here.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const TURN = 2 * Math.PI;
const ANGLES = [[0, "0"], [TURN / 4, "π/2"], [TURN / 2, "π"], [0.75 * TURN, "3π/2"], [TURN, "2π"]];
const plain = (values) => values.map((value) => [value, String(value).replace("-", "−")]);

// Clears a panel, draws its axes, and returns functions that draw in its coordinates.
function panel(id, across, up, { left = 58, right = 310 } = {}) {
  const svg = document.getElementById(id);
  const [top, bottom] = [8, 180];
  const scale = ([low, high], from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);
  const [x, y] = [scale(across.range, left, right), scale(up.range, bottom, top)];
  const add = (tag, attributes, text = "") => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
  };
  svg.replaceChildren();
  add("rect", { x: left, y: top, width: right - left, height: bottom - top, class: "frame" });
  for (const [value, text] of across.ticks) add("text", { x: x(value), y: bottom + 15 }, text);
  for (const [value, text] of up.ticks) {
    add("text", { x: left - 5, y: y(value) + 4, style: "text-anchor: end" }, text);
  }
  add("text", { x: (left + right) / 2, y: bottom + 33 }, across.label);
  add("text", { transform: `translate(${left - 45} ${(top + bottom) / 2}) rotate(-90)` }, up.label);
  return {
    dot: (a, b, r, kind) => add("circle", { cx: x(a), cy: y(b), r, class: kind }),
    ring: () => add("circle", { cx: x(0), cy: y(0), r: x(1) - x(0), class: "curve" }),
    stem: (a, b, width, kind, from = 0) =>
      add("line", { x1: x(a), x2: x(a), y1: y(from), y2: y(b), "stroke-width": width, class: kind }),
    curve: (as, bs) => add("polyline", { points: as.map((a, k) => `${x(a)},${y(bs[k])}`), class: "curve" }),
  };
}

function drawWave(id, indices, rows, i) {
  const reach = indices.at(-1);
  const height = Number(Math.max(...rows.map((row) => Math.max(...row))).toPrecision(1));
  const draw = panel(
    id,
    { range: [-1.1 * reach, 1.1 * reach], ticks: plain([-reach, 0, reach]), label: "index j" },
    { range: [-1.5 * height, 1.5 * height], ticks: plain([-height, 0, height]), label: "Re amplitude" },
  );
  indices.forEach((j, k) => {
    draw.stem(j, rows[i][k], 1, "data");
    draw.dot(j, rows[i][k], indices.length > 50 ? 1 : 2.2, "data");
  });
}

function update() {
  const i = document.getElementById("time").valueAsNumber;
  const size = data.sizes[document.getElementById("qubits").value];
  const unit = { range: [-1.2, 1.2], ticks: plain([-1, 0, 1]) };
  const angle = { range: [-0.5, TURN + 0.3], ticks: ANGLES };
  const share = { range: [0, 1.08], ticks: plain([0, 0.5, 1]) };

  let draw = panel("classical", { ...unit, label: "cos θ" }, { ...unit, label: "sin θ" }, { left: 95, right: 267 });
  draw.ring();
  draw.dot(...data.point[i], 6, "truth");

  draw = panel("statistical", { ...angle, label: "angle θ" }, { ...share, label: "mass" });
  draw.stem(data.mass[i], 1, 2, "truth");
  draw.dot(data.mass[i], 1, 4, "truth");

  drawWave("rkhs", data.indices, data.feature, i);
  drawWave("matrices", size.indices, size.vector, i);

  draw = panel("computer", { ...angle, label: "measured angle" }, { ...share, label: "probability" });
  const width = Math.min(26, Math.max(1.8, 190 / size.grid.length));
  size.grid.forEach((at, b) => draw.stem(at, size.probabilities[i][b], width, "data"));
  draw.stem(data.angle[i], 1.08, 1.2, "truth dashed");

  draw = panel("estimate", { range: [-0.03, 1.03], ticks: plain([0, 0.5, 1]), label: "time t" }, { ...unit, label: "sin θ" });
  draw.curve(data.times, data.exact);
  data.times.forEach((t, k) => draw.dot(t, size.estimate[k], 1.6, "data"));
  draw.stem(data.times[i], 1.2, 1.2, "truth dashed", -1.2);
  draw.dot(data.times[i], size.estimate[i], 4, "truth");

  document.getElementById("time-shown").textContent = data.times[i].toFixed(2);
  document.getElementById("numbers").textContent =
    `θ = ${data.angle[i].toFixed(4)}, so sin θ = ${data.exact[i].toFixed(4)}. ` +
    `The circuit gives ${size.estimate[i].toFixed(4)}, an error of ${size.error[i].toFixed(4)}.`;
}

document.querySelector("form").addEventListener("input", update);
update();
