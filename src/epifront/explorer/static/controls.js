// A slider and a number field for each parameter.

import { element } from "./dom.js";
import { symbol } from "./names.js";

const STEPS = 400;

// A tenth to ten times the value; or from a value of zero, up to ten.
function scale(centre) {
  if (!centre) return { value: (share) => 10 * share, share: (value) => value / 10 };
  return { value: (share) => centre * 100 ** (share - 0.5), share: (value) => 0.5 + Math.log10(value / centre) / 2 };
}

// Through zero, for a velocity, a cross diffusion or a kernel's offset. Its ends are round numbers.
function signedScale(least) {
  const power = 10 ** Math.floor(Math.log10(least)), end = [1, 2, 4, 5, 10].map((k) => k * power).find((size) => size >= 0.99 * least);
  return { value: (share) => end * (2 * share - 1), share: (value) => (value / end + 1) / 2 };
}

// For a number of generations.
function wholeScale(value) {
  const end = Math.max(12, 3 * Math.round(value));
  return { value: (share) => Math.round(1 + (end - 1) * share), share: (whole) => (Math.max(whole, 1) - 1) / (end - 1) };
}

const typed = (value) => (value && (Math.abs(value) < 1e-3 || Math.abs(value) >= 1e7) ? value.toExponential() : String(value));

// Browsers drop a comma, which would turn 2,5 into 25.
export function commaAsPoint(event) {
  if (!event.data?.includes(",")) return;
  event.preventDefault();
  document.execCommand("insertText", false, event.data.replaceAll(",", "."));
}

export function watchBearing(slider, field, start, changed) {
  let inUse = (slider.value = field.value = start);
  slider.oninput = () => changed((field.value = inUse = slider.valueAsNumber));
  field.onbeforeinput = commaAsPoint;
  field.oninput = () => Number.isFinite(field.valueAsNumber) && changed((slider.value = inUse = ((field.valueAsNumber % 360) + 360) % 360));
  field.onblur = () => (field.value = Number(inUse.toPrecision(12)));
}

export function showParameters(holder, { parameters, signed, whole: wholes = [], descriptions }, changed) {
  const spans = new Map(signed), meanings = new Map(descriptions);
  const rows = parameters.map(([name, start], index) => {
    const field = element("input", { type: "number", step: "any", required: true, id: `value-${index}`, name });
    const slider = element("input", { type: "range", min: 0, max: STEPS, ariaLabel: name });
    const around = (value) => {
      if (wholes.includes(name)) return wholeScale(value);
      return spans.has(name) ? signedScale(Math.max(spans.get(name), 2 * Math.abs(value))) : scale(value);
    };
    let range = around(start);
    const place = (value) => {
      if (!(range.share(value) >= 0 && range.share(value) <= 1)) range = around(value);
      slider.value = STEPS * range.share(value);
      slider.title = [0, 1].map((end) => typed(Number(range.value(end).toPrecision(3)))).join(" to ");
    };
    let inUse = start;
    slider.oninput = () => {
      field.value = typed((inUse = Number(range.value(slider.value / STEPS).toPrecision(3))));
      changed(name, inUse);
    };
    field.onbeforeinput = commaAsPoint;
    field.oninput = () => Number.isFinite(field.valueAsNumber) && changed(name, (inUse = field.valueAsNumber));
    field.onchange = () => place(inUse);
    field.onblur = () => (field.value = typed(inUse));
    field.value = typed(start);
    place(start);
    const meaning = element("small", { id: `meaning-${index}` }, meanings.get(name) ?? "");
    slider.setAttribute("aria-describedby", meaning.id);
    return element("div", { className: "parameter" }, element("label", { htmlFor: field.id, title: name }, symbol(name), " ", meaning), slider, field);
  });
  holder.replaceChildren(...(rows.length ? rows : [element("small", {}, "It has none.")]));
}
