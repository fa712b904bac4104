// Line charts as SVG. A user's text enters the page only as text nodes.

const SVG = "http://www.w3.org/2000/svg";
const HEIGHT = 250, LEFT = 54, RIGHT = 14, TOP = 8, BOTTOM = 38;
const DASHES = { "--": "5 4", ":": "2 3" };

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function short(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e5) ? rounded.toExponential().replace("+", "") : String(rounded);
}

function span(values) {
  const finite = values.filter(Number.isFinite);
  const low = Math.min(...finite), high = Math.max(...finite), room = 0.04 * (high - low || Math.abs(high) || 1);
  return finite.length ? [low - room, high + room] : [0, 1];
}

function ticks([low, high], most) {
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
  return { fill: "none", stroke: line.color, "stroke-width": line.thin ? 0.9 : 1.7, "stroke-dasharray": DASHES[line.style] ?? "none" };
}

// The style ".-" is a line with a dot at each point.
const isDots = (line) => ["o", "."].includes(line.style);

function dot(line, cx, cy) {
  if (line.style !== "o") return shape("circle", { cx, cy, r: 2, fill: line.color });
  return shape("circle", { cx, cy, r: 4.5, fill: line.color, stroke: "#1d2733" });
}

function legend(lines, bands) {
  const sample = (line) => (isDots(line) ? dot(line, 9, 6) : shape("path", { d: "M0 6H18", ...stroke(line) }));
  const entries = new Map([
    ...lines.filter((line) => line.label).map((line) => [line.label, sample(line)]),
    ...bands.map((band) => [band.label, shape("rect", { width: 18, height: 12, fill: band.color })]),
  ]);
  const items = [...entries].map(([label, mark]) => element("span", {}, shape("svg", { width: 18, height: 12 }, mark), label));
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

// Returns a function from a click to its share of the way along the x axis.
export function draw(holder, panel) {
  holder.panel = panel;
  const width = holder.clientWidth, inner = width - LEFT - RIGHT, floor = HEIGHT - BOTTOM;
  let xs = panel.limits.xlim ?? span(panel.lines.flatMap((line) => line.x));
  const ys = panel.limits.ylim ?? span(panel.lines.flatMap((line) => line.y));
  // A map has the same scale on both axes.
  if (panel.limits.aspect) xs = [-1, 1].map((side) => (xs[0] + xs[1] + (side * (ys[1] - ys[0]) * inner) / (floor - TOP)) / 2);
  const across = (x) => LEFT + (inner * (x - xs[0])) / (xs[1] - xs[0]);
  const isLog = panel.limits.yscale === "log", height = isLog ? Math.log10 : (y) => y;
  const up = (y) => floor - ((floor - TOP) * (height(y) - height(ys[0]))) / (height(ys[1]) - height(ys[0]));
  const text = (content, attributes) => shape("text", { "text-anchor": "middle", ...attributes }, content);
  const rule = (d, color) => shape("path", { d, fill: "none", stroke: color });
  const turned = panel.ylabel.length > 3 ? "rotate(-90)" : "";
  const window = { x: LEFT, y: 0, width: inner, height: floor + 1, viewBox: `${LEFT} 0 ${inner} ${floor + 1}` };
  const bands = panel.bands ?? [];
  const shade = ({ start, end, color }) => shape("rect", { x: across(start), y: TOP, width: across(end) - across(start), height: floor - TOP, fill: color });
  const svg = shape(
    "svg",
    { width, height: HEIGHT, role: "img", "aria-label": `${panel.ylabel} against ${panel.xlabel}` },
    ...bands.map(shade),
    ...(isLog ? decades : ticks)(ys, 5).flatMap((y) => [
      rule(`M${LEFT} ${up(y)}h${inner}`, "#edf0f3"),
      text(short(y, 5), { x: LEFT - 5, y: up(y) + 4, "text-anchor": "end" }),
    ]),
    ...(panel.limits.xticks ?? ticks(xs, Math.max(3, inner / 65))).flatMap((x) => [
      rule(`M${across(x)} ${floor}v4`, "#8a929b"),
      text(short(x, 5), { x: across(x), y: floor + 16 }),
    ]),
    rule(`M${LEFT} ${TOP}V${floor}h${inner}`, "#8a929b"),
    text(panel.xlabel, { x: LEFT + inner / 2, y: HEIGHT - 5 }),
    text(panel.ylabel, { transform: `translate(10 ${(TOP + floor) / 2}) ${turned}` }),
    shape("svg", window, ...panel.lines.filter((line) => !isDots(line)).flatMap((line) => curve(line, across, up))),
    ...panel.lines.filter((line) => isDots(line) || line.style === ".-").flatMap((line) => line.x.map((x, k) => dot(line, across(x), up(line.y[k])))),
  );
  const key = legend(panel.lines, bands);
  key.prepend(...(panel.title ? [element("span", {}, panel.title)] : []));
  holder.replaceChildren(key, svg);
  return (event) => (event.clientX - holder.getBoundingClientRect().left - LEFT) / inner;
}

export function explain(holder, words) {
  holder.panel = null;
  holder.replaceChildren(element("p", {}, words));
}
