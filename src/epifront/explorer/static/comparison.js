// Setting A is kept as it was shown, and setting B goes on following the controls.

import { draw, explain } from "./charts.js";
import { $, element } from "./dom.js";
import { words } from "./names.js";

export class Comparison {
  // `keptFilm` is told the run of A, or null when there is no longer one.
  constructor(keptFilm) {
    this.keptFilm = keptFilm;
    this.now = { model: new Map(), drawing: new Map(), results: new Map(), charts: new Map() };
    $("keep").onclick = () => (this.kept ? this.drop() : this.keep());
  }

  keep() {
    const copies = Object.entries(this.now).map(([key, value]) => [key, value instanceof Map ? new Map(value) : value]);
    this.setKept(Object.fromEntries(copies));
  }

  drop() {
    this.setKept(null);
  }

  setKept(kept) {
    this.kept = kept;
    $("keep").textContent = kept ? "Stop comparing" : "Compare";
    this.keptFilm(kept?.film ?? null);
    for (const [id, { panel, otherwise }] of this.now.charts) this.chart(id, panel, otherwise);
    this.show();
  }

  note(group, label, value) {
    value === null ? this.now[group].delete(label) : this.now[group].set(label, value);
  }

  noteModel({ parameters, equations, start, turns }, bearing) {
    this.now.model = new Map(parameters.map(([name, value]) => [name, String(value)]));
    if (turns) this.now.model.set("Bearing of the front", `${bearing}°`);
    this.now.equations = JSON.stringify([equations, start]);
  }

  noteFilm(film, drawing) {
    Object.assign(this.now, { film, drawing: new Map(drawing) });
    this.note("results", "What is drawn", film?.verdict ? [film.verdict.headline, ""] : null);
  }

  // The curves of A lie faint under those of B, if they show the same thing.
  chart(id, panel, otherwise) {
    this.now.charts.set(id, { panel, otherwise });
    if (!panel) return explain($(id), otherwise);
    const old = this.kept?.charts.get(id)?.panel;
    if (!old || old.xlabel !== panel.xlabel || old.ylabel !== panel.ylabel) return draw($(id), panel);
    const both = (key) => old.limits[key] && panel.limits[key] && [Math.min(old.limits[key][0], panel.limits[key][0]), Math.max(old.limits[key][1], panel.limits[key][1])];
    const lines = [...old.lines.map((line) => ({ ...line, label: "", faint: true })), ...panel.lines];
    const title = [panel.title, "A is faint; B:"].filter(Boolean).join(". ");
    draw($(id), { ...panel, title, lines, limits: { ...panel.limits, xlim: both("xlim"), ylim: both("ylim") } });
  }

  // Every result is listed, and of the settings those that differ.
  show() {
    const { kept, now } = this;
    $("comparison").hidden = !kept;
    if (!kept) return;
    const rows = (group) => [...new Set([...kept[group].keys(), ...now[group].keys()])].map((label) => [label, kept[group].get(label), now[group].get(label)]);
    const settings = [...rows("model"), ...rows("drawing")].filter(([, a, b]) => a !== b);
    if (kept.equations !== now.equations) settings.unshift(["Equations", "as kept", "edited"]);
    const cell = (content) => {
      const [value = "–", unit = ""] = [content].flat();
      return element("td", {}, ...words(value), element("small", {}, unit));
    };
    const row = ([label, a, b]) => element("tr", {}, element("th", { scope: "row" }, ...words(label)), cell(a), cell(b));
    $("differences").replaceChildren(...settings.map(row));
    $("outcomes").replaceChildren(...rows("results").map(row));
    $("unchanged").hidden = settings.length > 0;
  }
}
