// Plays a simulation's frames, on a line or in the plane, and beside them those of a setting that is kept.

import { draw, explain, short } from "./charts.js";
import { $, element } from "./dom.js";
import { HeatMap, RIGHT, levelsOf, nearestFrame, positionLabel } from "./heatmap.js";
import { symbol } from "./names.js";
import { Playback } from "./playback.js";

// In pixels: what the page needs above and below the plane, the least that the plane shrinks to, and the least for one of two views.
const AROUND_PLANE = 350, LEAST_PLANE = 380, LEAST_VIEW = 300, GAP = 12;
const keyOf = (field) => (field.total ? "" : field.name);

export class Player {
  constructor() {
    [this.holder, this.views] = [$("film"), []];
    this.playback = new Playback(["frame", "play", "time"], { seconds: 6, rest: 0.15 }, (frame) => this.show(frame));
  }

  load(film) {
    this.film = film;
    const usual = film.fields.find((field) => field.total) ?? film.fields.find((field) => field.infected);
    this.field = film.fields.find((field) => keyOf(field) === this.chosen) ?? usual;
    $("compartments").replaceChildren(...film.fields.toSorted((a, b) => b.total - a.total).map((field) => this.choice(field)));
    const { verdict, warnings } = film;
    [$("verdict").hidden, $("verdict").className] = [!verdict, verdict?.outcome ?? ""];
    $("verdict").replaceChildren(element("strong", {}, verdict?.headline ?? ""), " ", verdict?.detail ?? "");
    $("cautions").hidden = !warnings.length;
    $("cautions").lastElementChild.replaceChildren(...warnings.map((warning) => element("li", {}, warning)));
    this.build();
    this.playback.load(film.times.map((time) => `t = ${short(time)} (${film.units.time})`));
  }

  choice(field) {
    const button = element("input", { type: "radio", name: "compartment-shown", value: keyOf(field), checked: field === this.field });
    button.onchange = () => {
      [this.field, this.chosen] = [field, keyOf(field)];
      this.build();
    };
    return element("label", {}, button, field.total ? "All infected" : symbol(field.name));
  }

  keep(film) {
    this.kept = film;
    this.build();
  }

  fail(why) {
    [this.film, this.views, $("caption").textContent] = [null, [], ""];
    $("verdict").hidden = $("cautions").hidden = true;
    this.playback.load([]);
    explain(this.holder, why);
  }

  // The map of the present setting, which is the one to draw on.
  get map() {
    return this.views.at(-1)?.map;
  }

  build() {
    if (!this.film) return;
    const keptField = this.kept?.plane === this.film.plane && this.kept.fields.find((field) => keyOf(field) === keyOf(this.field));
    const shown = keptField ? [[this.kept, keptField, "A, kept"], [this.film, this.field, "B, now"]] : [[this.film, this.field, ""]];
    const top = Math.max(...shown.map(([, field]) => field.top)), whole = this.holder.clientWidth;
    const width = keptField && whole >= 2 * LEAST_VIEW + GAP ? Math.floor((whole - GAP) / 2) - 1 : whole;
    this.views = shown.map(([film, field, title]) => {
      const map = new HeatMap(film, field, top, width, Math.max(innerHeight - AROUND_PLANE, LEAST_PLANE));
      const [heading, curves] = [element("h3", { hidden: !title }), element("div", { hidden: film.plane })];
      map.showStrokes(film.strokes);
      return { film, field, title, heading, curves, map, node: element("div", {}, heading, curves, map.node) };
    });
    this.holder.replaceChildren(...this.views.map((view) => view.node));
    const isClipped = (this.film.plane ? [this.field] : this.film.fields).some((field) => field.clipped);
    const burst = isClipped ? "Higher densities at the very start are off the scale. " : "";
    $("caption").textContent = `${burst}${this.film.remarks} Numerical error: about ${short(100 * this.film.error, 1)}% of the peak.`;
    this.show(Math.min(this.playback.frame ?? 0, this.film.times.length - 1));
  }

  show(frame) {
    for (const view of this.views) {
      const own = nearestFrame(view.film, this.film.times[frame]);
      view.heading.textContent = `${view.title}: t = ${short(view.film.times[own])}`;
      view.map.show(own);
      if (!view.film.plane) draw(view.curves, curvesAt(view.film, own, view.field));
    }
  }
}

function curvesAt(film, frame, chosen) {
  const { columns, size, fields, bands, strokes } = film;
  const x = Array.from({ length: columns }, (_, k) => size * (k / (columns - 1) - 0.5));
  const lines = fields.filter((field) => !field.total).map((field) => {
    const levels = levelsOf(film, field), { label, color, style } = field;
    return { label, color, style, bold: field === chosen, x, y: x.map((_, k) => levels[frame * columns + k] / 65535) };
  });
  const drawn = strokes.map(({ kind, points: [[at]], width }) => {
    const [start, end] = [Math.max(at - width / 2, -size / 2), Math.min(at + width / 2, size / 2)];
    return { label: kind, start, end, color: kind === "belt" ? "#b3e2d5" : "#8a929b" };
  });
  const limits = { xlim: [-size / 2, size / 2], ylim: [0, 1.04] };
  return { xlabel: positionLabel(film), ylabel: "share of its peak", lines, limits, bands: [...bands, ...drawn], tall: 160, right: RIGHT };
}
