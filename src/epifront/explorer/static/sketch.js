// What the user puts into the simulation: introductions, barriers and belts, and their settings.

import { short } from "./charts.js";
import { commaAsPoint } from "./controls.js";
import { $, element } from "./dom.js";
import { plainName } from "./names.js";

const MOST_OF_EACH = 12, MOST_POINTS = 400;
// As shares of the view: the step between a stroke's points, and how near an end must be to snap to an edge or to the start.
const STEP = 0.02, SNAP = 0.04;
const MEASURES = ["barrier_width", "blocked", "belt_width", "cover"], RUN = ["size", "until", "extinction"];
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
// An empty field leaves the choice to the server.
const typed = (id) => (Number.isFinite($(id).valueAsNumber) ? $(id).valueAsNumber : null);

export class Sketch {
  constructor(player, changed) {
    Object.assign(this, { player, changed, marks: [], descriptions: new Map() });
    for (const id of [...MEASURES, ...RUN]) $(id).onbeforeinput = commaAsPoint;
    for (const id of [...MEASURES, "target", "into"]) $(id).onchange = () => (this.showTools(), this.strokes.length && changed());
    for (const id of RUN) $(id).onchange = changed;
    for (const id of ["line", "plane"]) $(id).onchange = () => this.setMarks([]);
    for (const id of ["introduce", "barrier", "belt"]) $(id).onchange = () => this.showTools();
    $("undo").onclick = () => this.setMarks(this.marks.slice(0, -1));
    $("clear").onclick = () => this.setMarks([]);
    // The picture is redrawn between a press and its release, so its holder listens.
    Object.assign(player.holder, {
      onpointerdown: (event) => this.press(event),
      onpointermove: (event) => this.drag(event),
      onpointerup: (event) => this.release(event),
      onpointercancel: () => ((this.route = null), player.map?.showStrokes(this.withWidths(this.strokes))),
    });
    this.showTools();
  }

  get tool() {
    return document.querySelector("[name=tool-in-use]:checked").id;
  }

  get strokes() {
    return this.marks.filter((mark) => mark.kind !== "introduce");
  }

  // The view would follow the sliders. It stays as it is under a drawing, and beside a setting that is kept.
  get request() {
    const plane = $("plane").checked, kept = this.kept?.plane === plane ? this.kept : null;
    return {
      plane,
      clicks: this.marks.filter((mark) => mark.kind === "introduce").map((mark) => mark.place),
      strokes: this.strokes.map(({ kind, points }) => ({ kind, points })),
      measures: { ...Object.fromEntries(MEASURES.map((id) => [id, typed(id)])), target: $("target").value, into: $("into").value },
      size: typed("size") ?? this.strokes[0]?.size ?? kept?.size ?? null,
      until: typed("until") ?? kept?.times.at(-1) ?? null,
      extinction: typed("extinction"),
    };
  }

  compareWith(film) {
    this.kept = film;
  }

  // For another model.
  reset() {
    this.marks = [];
    for (const id of [...MEASURES, ...RUN, "target", "into"]) $(id).value = "";
    this.showTools();
  }

  suit({ can_be_blocked, unblocked = "", needs_plane, descriptions }) {
    this.descriptions = new Map(descriptions);
    $("barrier").disabled = !can_be_blocked;
    $("barrier").parentNode.title = can_be_blocked ? "" : "This model has no diffusion or drift for a barrier to cut.";
    $("unblocked").textContent = unblocked;
    if (!can_be_blocked && this.tool === "barrier") $("introduce").checked = true;
    if (needs_plane && $("line").checked) ($("plane").checked = true), this.setMarks([]);
    this.showTools();
  }

  // Shows the settings that a run has used, and gives it the strokes to draw.
  take(film) {
    const used = (this.used = film.measures);
    for (const id of MEASURES) $(id).placeholder = used[id];
    [$("size").placeholder, $("until").placeholder] = [film.size, short(film.times.at(-1), 4)];
    for (const unit of document.querySelectorAll("[data-unit]")) unit.textContent = film.units[unit.dataset.unit];
    const option = (name) => element("option", { value: name }, [plainName(name), this.descriptions.get(name)].filter(Boolean).join(", "));
    const group = (label, names) => (names.length ? [element("optgroup", { label }, ...names.map(option))] : []);
    // A choice made while this run was under way stays.
    const fill = (id, names, ...options) => {
      const chosen = names.includes($(id).value) ? $(id).value : used[id];
      $(id).replaceChildren(...options);
      $(id).value = chosen;
    };
    fill("target", [...used.parameters, ...used.hosts], ...group("A rate, throughout", used.parameters), ...group("Hosts, once", used.hosts));
    fill("into", used.hosts, element("option", { value: "" }, "no compartment"), ...used.hosts.map(option));
    film.strokes = this.withWidths(this.strokes);
    this.showTools();
  }

  withWidths(strokes) {
    return strokes.map((stroke) => ({ ...stroke, width: this.used[`${stroke.kind}_width`] }));
  }

  // For a comparison: rows of a label and words.
  describe() {
    const { clicks, strokes, extinction, plane } = this.request, used = this.used ?? {};
    const where = (point) => (plane ? `(${point.map((at) => short(at)).join(", ")})` : short(point[0]));
    const route = ({ points }) => (plane ? `from ${where(points[0])} to ${where(points.at(-1))}` : `at ${where(points[0])}`);
    const drawn = (kind, effect) => {
      const own = strokes.filter((stroke) => stroke.kind === kind);
      return own.length ? `${own.map(route).join("; ")}, ${used[`${kind}_width`]} wide, ${effect}` : "none";
    };
    const size = this.player.film?.size ?? 1;
    return [
      ["Simulation", plane ? "in the plane" : "on a line"],
      ["Introductions", clicks.map((place) => where(place.map((share) => share * size))).join("; ") || "the default"],
      ["Barrier", drawn("barrier", `cuts movement by ${used.blocked}%`)],
      ["Belt", drawn("belt", `cuts ${used.target} by ${used.cover}%${used.into ? `, into ${used.into}` : ""}`)],
      ["Dies out below", String(extinction ?? "no threshold")],
    ];
  }

  showTools() {
    const { tool } = this, inPlane = $("plane").checked;
    [$("barrier-settings").hidden, $("belt-settings").hidden] = [tool !== "barrier", tool !== "belt"];
    $("vaccinated").hidden = !this.used?.hosts.includes($("target").value);
    $("undo").disabled = $("clear").disabled = !this.marks.length;
    this.player.holder.classList.toggle("drawing", inPlane && tool !== "introduce");
    const drawing = inPlane ? `Drag to draw a ${tool}, from edge to edge or in a ring.` : `Click to place a ${tool}.`;
    $("hint").textContent = tool === "introduce" ? "Click to introduce infection there." : drawing;
  }

  setMarks(marks) {
    this.marks = marks;
    this.showTools();
    this.player.map?.showStrokes(this.withWidths(this.strokes));
    this.changed();
  }

  // Beyond the limit, the oldest of its sort gives way.
  add(mark) {
    const alike = this.marks.filter((other) => (other.kind === "introduce") === (mark.kind === "introduce"));
    this.setMarks([...this.marks.filter((other) => alike.length < MOST_OF_EACH || other !== alike[0]), mark]);
  }

  press(event) {
    const { map, film, views, holder } = this.player;
    if (event.button || !map || film.plane !== $("plane").checked || !views.at(-1).node.contains(event.target)) return;
    const place = map.locate(event), slack = this.tool !== "introduce" && film.plane ? 3 * SNAP : 0;
    if (place.some((share) => Math.abs(share) > 0.5 + slack)) return;
    this.route = [place];
    holder.setPointerCapture(event.pointerId);
  }

  drag(event) {
    if (!this.route || this.tool === "introduce" || !this.player.film?.plane) return;
    const place = this.player.map.locate(event);
    if (distance(place, this.route.at(-1)) < STEP || this.route.length >= MOST_POINTS - 2) return;
    this.route.push(place);
    this.player.map.showStrokes(this.withWidths([...this.strokes, this.stroke(this.route)]));
  }

  release(event) {
    const { route, tool, player } = this;
    this.route = null;
    if (!route || !player.map) return;
    if (tool === "introduce") return this.add({ kind: tool, place: route[0] });
    if (!player.film.plane) return this.add(this.stroke(route));
    if (route.length < 2) return;
    route.push(player.map.locate(event));
    const isRing = distance(route[0], route.at(-1)) < 2 * SNAP && route.some((place) => distance(place, route[0]) > 3 * SNAP);
    const toEdge = (place) => place.map((share) => (Math.abs(share) > 0.5 - SNAP ? Math.sign(share) / 2 : share));
    this.add(this.stroke(isRing ? [...route, route[0]] : [toEdge(route[0]), ...route.slice(1, -1), toEdge(route.at(-1))]));
  }

  // In the model's unit of length, to about a thousandth of the view.
  stroke(route) {
    const { size } = this.player.film, grain = 10 ** Math.floor(Math.log10(size / 500));
    const at = (share) => Number((Math.round((size * Math.min(Math.max(share, -0.5), 0.5)) / grain) * grain).toPrecision(6));
    return { kind: this.tool, size, points: route.map((place) => place.map(at)) };
  }
}
