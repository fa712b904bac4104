// The page's state, and what each change asks for.

import { draw, explain } from "./charts.js";
import { Comparison } from "./comparison.js";
import { showParameters, watchBearing } from "./controls.js";
import { $, bytes, element } from "./dom.js";
import { Editor, showEquations } from "./editor.js";
import { setSymbols, words } from "./names.js";
import { Playback } from "./playback.js";
import { Player } from "./player.js";
import { Sketch } from "./sketch.js";
import { Work } from "./work.js";

const MOST_CHARACTERS = 256000;
const DOING = { file: "Making the file…", linear: "Working…", front: "Finding the front…", search: "Looking for other fronts…", picture: "Simulating…" };
const SLOW = ["search", "picture"];
const parts = (lane) => document.querySelectorAll(`[data-lane="${lane}"]`);

// `text` is the model file as last typed, and `values` are what the controls have changed since.
const state = { text: "", values: {}, bearing: 90 };
let [hasControls, isTyping, isStopped, timer] = [false, false, false];
// Whether the full search has answered, and whether it found another front than the one that is carried along.
let [isSearched, afresh, carriedSpeed] = [false, false];

const work = new Work({ answered, changed: showStatus, closed: (why) => trouble(why || "The explorer has ended. Start it again, and reload.") });
const editor = new Editor((text) => {
  [$("models").value, isTyping] = ["", true];
  clearTimeout(timer);
  timer = setTimeout(() => load(text), 350);
});
const player = new Player();
const sketch = new Sketch(player, simulate);
const comparison = new Comparison((film) => {
  sketch.compareWith(film);
  player.keep(film);
});
// All that the page asks about.
const question = () => ({ ...state, ...sketch.request });
// The front's shape at each phase of its period.
let shapes = [];
const phases = new Playback(["moment", "run", "clock"], { seconds: 4, rest: 0 }, (frame) => draw($("shapes"), shapes[frame]));

function ask(lane, exclusive, request = question()) {
  isStopped = false;
  for (const part of parts(lane)) part.classList.add("stale");
  work.ask(lane, request, exclusive);
}

function simulate() {
  isStopped = false;
  $("simulation").classList.add("stale");
  work.ask("picture", question(), true);
}

function load(text) {
  isTyping = false;
  if (text.length > MOST_CHARACTERS) return editor.mark(`A model file has at most ${MOST_CHARACTERS} characters.`, 1);
  [state.text, state.values, hasControls, isSearched] = [text, {}, false, false];
  clearTimeout(timer);
  remember(text);
  for (const lane of ["linear", "front", ...SLOW]) ask(lane, true);
}

// A reload of this tab keeps the edits.
function remember(text) {
  sessionStorage.edits = JSON.stringify({ of: start.text, text });
}

function change(name, value) {
  if (isTyping || !hasControls) return;
  state.values = { ...state.values, [name]: value };
  follow();
}

function turn(bearing) {
  state.bearing = bearing;
  if (!isTyping && hasControls) follow();
}

function follow() {
  ask("linear", false);
  ask("front", false, { ...state, afresh });
  [isSearched, afresh] = [false, false];
  // The slower work waits until the slider rests.
  for (const lane of SLOW) ask(lane, true, { stop: "soon" });
  clearTimeout(timer);
  timer = setTimeout(() => SLOW.forEach((lane) => ask(lane, true)), 200);
}

function showStatus() {
  const busy = work.busy;
  $("status").textContent = DOING[Object.keys(DOING).find((lane) => busy.includes(lane))] ?? (isStopped ? "Stopped" : "");
  $("stop").hidden = !busy.length;
  // A setting is kept only with answers that are all its own.
  $("keep").disabled = busy.length > 0 || isStopped || !hasControls;
}

function trouble(words) {
  [$("trouble").textContent, $("trouble").hidden] = [words, !words];
}

function tile(id, content) {
  const [value, unit = ""] = [content].flat();
  $(id).replaceChildren(value, element("small", {}, unit));
  comparison.note("results", $(id).previousSibling.textContent, $(id).parentNode.hidden || !value ? null : [value, unit]);
}

function chart(id, panel, otherwise) {
  if (["profile", "dispersion"].includes(id)) return comparison.chart(id, panel, otherwise);
  panel ? draw($(id), panel) : explain($(id), otherwise);
}

const SHOW = {
  model(answer, isCurrent) {
    document.title = `${answer.name} – epifront`;
    if (!hasControls) {
      setSymbols(answer.symbols);
      showEquations(answer);
      showParameters($("parameters"), answer, change);
      sketch.suit(answer);
    }
    $("system").classList.remove("outdated");
    comparison.noteModel(answer, state.bearing);
    for (const part of document.querySelectorAll("[data-drift]")) part.hidden = !answer.drifts;
    [$("direction").hidden, $("sides").hidden, $("shape").hidden] = [!answer.turns, !answer.two_bearings, !answer.outlined];
    [$("steady").hidden, $("periodic").hidden] = [answer.periodic, !answer.periodic];
    [$("pace").hidden, $("averaging").hidden] = [!answer.averaged, !answer.averaged];
    $("measure").textContent = answer.averaged ? "Mean speed" : "Front speed";
    hasControls = true;
    editor.mark(null);
    if (isCurrent && !isTyping && Object.keys(state.values).length) editor.show(answer.text), remember(answer.text);
  },
  distributions({ panels }) {
    const holder = $("distributions");
    // The figures are kept while a slider moves, so that the page does not jump.
    while (holder.children.length > panels.length) holder.lastChild.remove();
    while (holder.children.length < panels.length) {
      holder.append(element("figure", {}, element("h2"), element("div", { className: "chart" })));
      holder.lastChild.dataset.lane = "linear";
    }
    panels.forEach((panel, k) => {
      holder.children[k].firstChild.textContent = panel.heading;
      draw(holder.children[k].lastChild, panel);
    });
    return holder.children;
  },
  linear(answer) {
    const ids = ["R0", "linear", "growth"];
    for (const id of ids) tile(id, answer[id]);
    // A curve that is slow to draw comes in a second answer.
    if (!("dispersion" in answer)) return ids.map((id) => $(id).parentNode);
    chart("dispersion", answer.dispersion, answer.why);
    return parts("linear");
  },
  front({ headline, sentences, warnings = [], speed = "", opposite = "", averaged = "", front = "", profile, why }) {
    $("headline").textContent = headline;
    $("sentences").replaceChildren(...words(sentences));
    [$("warnings").textContent, $("warnings").hidden] = [warnings.join(" "), !warnings.length];
    tile("speed", speed);
    tile("opposite", opposite);
    tile("averaged", averaged);
    tile("front", front);
    chart("profile", profile, why);
    return parts("front");
  },
  course({ shapes: panels = [], labels = [], speeds, why = "", why_no_speeds = why }) {
    shapes = panels;
    phases.load(labels);
    $("phases").hidden = labels.length < 2;
    if (!labels.length) explain($("shapes"), why);
    chart("speeds", speeds, why_no_speeds);
    return [$("periodic"), $("pace")];
  },
  outline(answer) {
    chart("outline", answer.outline, answer.why);
    return [$("shape")];
  },
  phase(answer) {
    $("states").textContent = answer.heading ?? "Phase portrait";
    chart("phase", answer.phase, answer.why);
    return [$("portrait")];
  },
  film(answer) {
    sketch.take(answer);
    player.load(answer);
    comparison.noteFilm(answer, sketch.describe());
    return [$("simulation")];
  },
  file({ name, data }) {
    const link = element("a", { href: URL.createObjectURL(new Blob([bytes(data)])), download: name });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  },
  // The model cannot be read. What was shown for the last good one stays dimmed.
  fault({ lane, message, line }) {
    if (lane === "linear") editor.mark(message, line), editor.open(true), $("system").classList.add("outdated");
    if (!hasControls) for (const control of $("parameters").querySelectorAll("input")) control.disabled = true;
    if (lane === "front") SHOW.front({ headline: "The model has a fault.", sentences: message.split("\n")[0], why: "" });
    if (lane === "file") trouble(message);
    return lane === "front" ? [$("answer")] : [];
  },
  error({ lane, message, line }) {
    if (lane === "file") return trouble(message);
    const course = lane === "search" && $("periodic").classList.contains("stale") ? SHOW.course({ why: message }) : [];
    const outline = lane === "search" ? [...course, ...SHOW.outline({ why: message })] : [];
    // The outline comes last, so the front that was found before it still holds.
    if (lane === "search" && isSearched) return outline;
    if (lane === "front" || lane === "search") return [...outline, ...SHOW.front({ headline: "No steady front could be computed.", sentences: message, why: "" })];
    if (lane === "picture") return player.fail(message), comparison.noteFilm(null, sketch.describe()), [$("simulation")];
    editor.mark(line && message, line);
    return SHOW.linear({ R0: "", linear: "", growth: "" }), explain($("dispersion"), message), parts("linear");
  },
};

function answered(answer, isCurrent) {
  if (answer.kind === "front" && answer.lane === "front") carriedSpeed = answer.speed[0];
  if (answer.kind === "front" && answer.lane === "search") [isSearched, afresh] = [true, answer.speed[0] !== carriedSpeed];
  if (answer.lane === "front" && isSearched) return;
  const fresh = SHOW[answer.kind]?.(answer, isCurrent) ?? [];
  // A front that is carried along can hide a faster one, until the full search has answered.
  if ([...fresh].includes($("answer"))) document.body.classList.toggle("provisional", answer.kind === "front" && answer.lane === "front");
  for (const part of isCurrent ? fresh : []) part.classList.remove("stale");
  comparison.show();
}

for (const button of document.querySelectorAll("[data-what]")) {
  button.onclick = () => {
    trouble("");
    work.ask("file", { ...question(), what: button.dataset.what }, true);
  };
}
watchBearing($("turn"), $("bearing"), state.bearing, turn);
$("stop").onclick = () => {
  if (!isTyping) clearTimeout(timer);
  isStopped = true;
  for (const lane of work.busy) work.ask(lane, { stop: "now" }, true);
};
addEventListener("resize", () => {
  for (const holder of document.querySelectorAll(".chart")) if (holder.panel) draw(holder, holder.panel);
  player.build();
});

const start = await (await fetch("start")).json();
$("models").append(...start.models.map(({ name, title }) => element("option", { value: name }, title)));
const edits = JSON.parse(sessionStorage.edits ?? "{}");
let own = edits.of === start.text ? edits.text : start.text;
$("models").value = start.models.find(({ text }) => text === own)?.name ?? "";
$("models").onchange = () => {
  if (!start.models.some(({ text }) => text === state.text)) own = editor.area.value;
  const text = start.models.find(({ name }) => name === $("models").value)?.text ?? own;
  comparison.drop();
  sketch.reset();
  editor.show(text);
  load(text);
};
editor.show(own);
await work.ready;
load(own);
