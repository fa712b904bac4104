// Line charts as SVG. A user's text enters the page only as text nodes.

import { element, shape } from "./dom.js";
import { spans, words } from "./names.js";

export const LEFT = 54, TOP = 8, BOTTOM = 38;
const DASHES = { "--": "5 4", ":": "2 3" };

export function short(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e5) ? rounded.toExponential().replace("+", "") : String(rounded);
}

function span(values) {
  const finite = values.filter(Number.isFinite);
  const low = Math.min(...finite), high = Math.max(...finite), room = 0.04 * (high - low || Math.abs(high) || 1);
  return finite.length ? [low - room, high + room] : [0, 1];
}

export function ticks([low, high], most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((k) => k * power).find((size) => (high - low) / size <= most);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
}

// Whole powers of ten.
function decades([low, high], most) {
  const powers = [low, high].map(Math.log10), step = Math.ceil((powers[1] - powers[0]) / most), first = Math.ceil(powers[0] / step);
  return Array.from({ length: Math.floor(powers[1] / step) - first + 1 }, (_, k) => 10 ** ((first + k) * step));
}

function stroke(line) {
  return { fill: "none", stroke: line.color, "stroke-width": line.thin ? 0.9 : line.bold ? 2.8 : 1.7, "stroke-dasharray": DASHES[line.style] ?? "none", opacity: line.faint ? 0.35 : 1 };
}

// The style ".-" is a line with a dot at each point.
const isDots = (line) => ["o", "."].includes(line.style);

function dot(line, cx, cy) {
  if (line.style !== "o") return shape("circle", { cx, cy, r: 2, fill: line.color });
  return shape("circle", { cx, cy, r: 4.5, fill: line.color, stroke: "#1d2733", opacity: line.faint ? 0.35 : 1 });
}

function legend(lines, bands) {
  const sample = (line) => (isDots(line) ? dot(line, 9, 6) : shape("path", { d: "M0 6H18", ...stroke(line) }));
  const entries = new Map([
    ...lines.filter((line) => line.label).map((line) => [line.label, sample(line)]),
    ...bands.map((band) => [band.label, shape("rect", { width: 18, height: 12, fill: band.color })]),
  ]);
  const items = [...entries].map(([label, mark]) => element("span", {}, shape("svg", { width: 18, height: 12 }, mark), element("span", {}, ...words(label))));
  return element("div", { className: "legend" }, ...items);
}

function curve(line, across, up) {
  const point = (k) => `${across(line.x[k]).toFixed(1)} ${Math.max(Math.min(up(line.y[k]), 1e4), -1e4).toFixed(1)}`;
  const steps = line.x.map((_, k) => (line.y[k] === null ? "" : `${k && line.y[k - 1] !== null ? "L" : "M"}${point(k)}`));
  const parts = [shape("path", { d: steps.join(""), ...stroke(line) })], k = line.arrow;
  if (k != null && k + 1 < line.x.length) {
    const angle = Math.atan2(up(line.y[k + 1]) - up(line.y[k]), across(line.x[k + 1]) - across(line.x[k]));
    const transform = `translate(${point(k)}) rotate(${(angle * 180) / Math.PI})`;
    parts.push(shape("path", { d: "M5 0L-5 4V-4Z", fill: line.color, transform }));
  }
  return parts;
}

export const text = (content, attributes) => shape("text", { "text-anchor": "middle", ...attributes }, ...spans(content));
export const rule = (d, color = "#8a929b") => shape("path", { d, fill: "none", stroke: color });

// A panel may give its own height and right margin, to line up with another figure.
export function draw(holder, panel) {
  holder.panel = panel;
  const { tall = 250, right = 14 } = panel;
  const width = holder.clientWidth, inner = width - LEFT - right, floor = tall - BOTTOM;
  if (inner <= 0) return;
  let xs = panel.limits.xlim ?? span(panel.lines.flatMap((line) => line.x));
  const ys = panel.limits.ylim ?? span(panel.lines.flatMap((line) => line.y));
  // A map has the same scale on both axes.
  if (panel.limits.aspect) xs = [-1, 1].map((side) => (xs[0] + xs[1] + (side * (ys[1] - ys[0]) * inner) / (floor - TOP)) / 2);
  const across = (x) => LEFT + (inner * (x - xs[0])) / (xs[1] - xs[0]);
  const isLog = panel.limits.yscale === "log", height = isLog ? Math.log10 : (y) => y;
  const up = (y) => floor - ((floor - TOP) * (height(y) - height(ys[0]))) / (height(ys[1]) - height(ys[0]));
  const turned = panel.ylabel.length > 3 ? "rotate(-90)" : "";
  const window = { x: LEFT, y: 0, width: inner, height: floor + 1, viewBox: `${LEFT} 0 ${inner} ${floor + 1}` };
  const bands = panel.bands ?? [];
  const shade = ({ start, end, color }) => shape("rect", { x: across(start), y: TOP, width: across(end) - across(start), height: floor - TOP, fill: color });
  const svg = shape(
    "svg",
    { width, height: tall, role: "img", "aria-label": `${panel.ylabel} against ${panel.xlabel}` },
    ...bands.map(shade),
    ...(isLog ? decades : ticks)(ys, 5).flatMap((y) => [
      rule(`M${LEFT} ${up(y)}h${inner}`, "#edf0f3"),
      text(short(y, 5), { x: LEFT - 5, y: up(y) + 4, "text-anchor": "end" }),
    ]),
    ...(panel.limits.xticks ?? ticks(xs, Math.max(5, inner / 65))).flatMap((x) => [
      rule(`M${across(x)} ${floor}v4`),
      text(short(x, 5), { x: across(x), y: floor + 16 }),
    ]),
    rule(`M${LEFT} ${TOP}V${floor}h${inner}`),
    text(panel.xlabel, { x: LEFT + inner / 2, y: tall - 5 }),
    text(panel.ylabel, { transform: `translate(10 ${(TOP + floor) / 2}) ${turned}` }),
    shape("svg", window, ...panel.lines.filter((line) => !isDots(line)).flatMap((line) => curve(line, across, up))),
    ...panel.lines.filter((line) => isDots(line) || line.style === ".-").flatMap((line) => line.x.map((x, k) => dot(line, across(x), up(line.y[k])))),
  );
  const key = legend(panel.lines, bands);
  key.prepend(...(panel.title ? [element("span", {}, ...words(panel.title))] : []));
  holder.replaceChildren(key, svg);
}

export function explain(holder, why) {
  holder.panel = null;
  holder.replaceChildren(element("p", {}, why));
}
