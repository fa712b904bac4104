// One field of a run in colour, with axes and a colour bar: the plane at one time, or a line through all time.

import { BOTTOM, LEFT, TOP, rule, short, text, ticks } from "./charts.js";
import { bytes, element, shape } from "./dom.js";

export const RIGHT = 78;
const WARM = [[243, 241, 236], [254, 217, 118], [253, 141, 60], [227, 26, 28], [128, 0, 38]];
const COOL = [[243, 241, 236], [198, 219, 239], [107, 174, 214], [33, 113, 181], [8, 48, 107]];
export const STROKE_COLORS = { barrier: "#1d2733", belt: "#009e73" };
const LINE_HEIGHT = 250, SHADES = 1024;

function shade(colors, share) {
  const place = share * (colors.length - 1), k = Math.min(Math.floor(place), colors.length - 2);
  return [...colors[k].map((low, c) => Math.round(low + (colors[k + 1][c] - low) * (place - k))), 255];
}

// Only the fields that are looked at are decoded.
export function levelsOf(film, field) {
  return (field.levels ??= film.plane ? bytes(field.data) : new Uint16Array(bytes(field.data).buffer));
}

export class HeatMap {
  // `top` is the density at the end of the colour bar, and `most` the greatest height.
  constructor(film, field, top, width, most) {
    Object.assign(this, { film, field, top: top || 1, colors: field.infected ? WARM : COOL });
    // Infection is coloured by its square root, which shows the leading edge.
    this.warp = field.infected ? Math.sqrt : (share) => share;
    this.palette = Array.from({ length: SHADES }, (_, k) => shade(this.colors, this.warp(Math.min((k / (SHADES - 1)) * (field.top / this.top), 1))));
    this.width = film.plane ? Math.min(width - LEFT - RIGHT, most) : width - LEFT - RIGHT;
    this.height = film.plane ? this.width : LINE_HEIGHT;
    const rows = film.plane ? levelsOf(film, field).length / film.times.length / film.columns : LINE_HEIGHT;
    this.canvas = element("canvas", { width: film.columns, height: rows });
    Object.assign(this.canvas.style, { left: `${LEFT}px`, top: `${TOP}px`, width: `${this.width}px`, height: `${this.height}px` });
    [this.marks, this.cursor] = [shape("g", {}), rule("", "#1d2733")];
    const window = shape("svg", { x: LEFT, y: TOP, width: this.width, height: this.height }, this.marks, this.cursor);
    const label = `${field.name} ${film.plane ? "in the plane" : "by position and time"}`;
    const size = { width: LEFT + this.width + RIGHT, height: TOP + this.height + BOTTOM };
    const svg = shape("svg", { ...size, role: "img", "aria-label": label }, ...this.axes(), ...this.colorBar(), window);
    this.node = element("div", { className: "heatmap" }, this.canvas, svg);
    if (!film.plane) this.paint((row) => nearestFrame(film, film.times.at(-1) * (1 - (row + 0.5) / rows)) * film.columns);
  }

  across(x) {
    return this.width * (x / this.film.size + 0.5);
  }

  // From y in the plane, and from time on a line.
  down(value) {
    return this.height * (this.film.plane ? 0.5 - value / this.film.size : 1 - value / this.film.times.at(-1));
  }

  axes() {
    const { size, plane, times, units } = this.film, floor = TOP + this.height, sides = [-size / 2, size / 2];
    return [
      rule(`M${LEFT} ${TOP}h${this.width}V${floor}H${LEFT}Z`),
      ...ticks(sides, Math.max(5, this.width / 60)).flatMap((x) => [
        rule(`M${LEFT + this.across(x)} ${floor}v4`),
        text(short(x, 5), { x: LEFT + this.across(x), y: floor + 16 }),
      ]),
      ...ticks(plane ? sides : [0, times.at(-1)], Math.max(5, this.height / (plane ? 60 : 40))).flatMap((y) => [
        rule(`M${LEFT} ${TOP + this.down(y)}h-4`),
        text(short(y, 5), { x: LEFT - 6, y: TOP + this.down(y) + 4, "text-anchor": "end" }),
      ]),
      text(positionLabel(this.film), { x: LEFT + this.width / 2, y: floor + BOTTOM - 5 }),
      text(plane ? `y (${units.length})` : `time (${units.time})`, { transform: `translate(10 ${TOP + this.height / 2}) rotate(-90)` }),
    ];
  }

  colorBar() {
    const left = LEFT + this.width + 8, steps = 64, step = this.height / steps, { name, total } = this.field;
    const fill = (k) => `rgb(${shade(this.colors, 1 - (k + 0.5) / steps).slice(0, 3)})`;
    const blocks = Array.from({ length: steps }, (_, k) => shape("rect", { x: left, y: TOP + k * step, width: 11, height: step + 0.6, fill: fill(k) }));
    const marks = ticks([0, this.top], Math.min(6, this.height / 45)).flatMap((value) => {
      const y = TOP + this.height * (1 - this.warp(value / this.top));
      return [rule(`M${left + 11} ${y}h3`), text(short(value), { x: left + 16, y: y + 4, "text-anchor": "start" })];
    });
    const turned = `translate(${left + RIGHT - 12} ${TOP + this.height / 2}) rotate(-90)`;
    return [shape("g", { class: "colorbar" }, ...blocks, ...marks, text(`density of ${total ? "all infected" : name}`, { transform: turned }))];
  }

  // `startOf` gives the place in the field's levels at which a row of the picture starts.
  paint(startOf) {
    const { width, height } = this.canvas, image = new ImageData(width, height), levels = levelsOf(this.film, this.field);
    const scale = (SHADES - 1) / (this.film.plane ? 255 : 65535);
    for (let row = 0; row < height; row++) {
      const start = startOf(row);
      for (let k = 0; k < width; k++) image.data.set(this.palette[Math.round(levels[start + k] * scale)], 4 * (row * width + k));
    }
    this.canvas.getContext("2d").putImageData(image, 0, 0);
  }

  show(frame) {
    if (this.film.plane) this.paint((row) => (frame * this.canvas.height + row) * this.film.columns);
    else this.cursor.setAttribute("d", `M0 ${this.down(this.film.times[frame])}h${this.width}`);
  }

  showStrokes(strokes) {
    this.marks.replaceChildren(
      ...strokes.map(({ kind, points, width }) => {
        const route = this.film.plane ? points.map(([x, y]) => `${this.across(x)} ${this.down(y)}`).join("L") : `${this.across(points[0][0])} 0v${this.height}`;
        const pen = { stroke: STROKE_COLORS[kind], "stroke-width": Math.max((this.width * width) / this.film.size, 1.5), opacity: kind === "belt" ? 0.35 : 0.8 };
        return shape("path", { d: `M${route}`, class: kind, fill: "none", "stroke-linecap": "round", "stroke-linejoin": "round", ...pen });
      }),
    );
  }

  // In shares of the domain from its centre.
  locate(event) {
    const box = this.canvas.getBoundingClientRect();
    return [(event.clientX - box.left) / box.width - 0.5, this.film.plane ? 0.5 - (event.clientY - box.top) / box.height : 0];
  }
}

export function positionLabel({ plane, bearing, units }) {
  return `${plane ? "x" : "position"}${bearing == null ? "" : ` along ${short(bearing, 4)}°`} (${units.length})`;
}

export function nearestFrame({ times }, time) {
  return times.reduce((best, own, k) => (Math.abs(own - time) < Math.abs(times[best] - time) ? k : best), 0);
}
