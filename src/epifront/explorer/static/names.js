// The model's names with their Greek letters and subscripts, in HTML, in SVG and as plain text.

import { element, shape } from "./dom.js";

let symbols = new Map();

export function setSymbols(pairs) {
  symbols = new Map(pairs);
}

export const plainName = (name) => symbols.get(name)?.text ?? name;

export function symbol(name) {
  const { base, subscript } = symbols.get(name) ?? { base: name };
  return element("var", {}, base, ...(subscript ? [element("sub", {}, subscript)] : []));
}

const pieces = (sentence) => sentence.split(/([\p{L}\p{N}_]+)/u);

export const words = (sentence) => pieces(sentence).map((piece) => (symbols.has(piece) ? symbol(piece) : piece));

// Firefox has no baseline-shift, so the baseline steps down for a subscript, and back up.
export function spans(sentence) {
  return pieces(sentence).flatMap((piece) => {
    if (!symbols.has(piece)) return piece;
    const { base, subscript } = symbols.get(piece);
    const below = subscript ? [shape("tspan", { dy: 3, "font-size": "80%" }, subscript), shape("tspan", { dy: -3 }, "\u200b")] : [];
    return [shape("tspan", { "font-style": "italic" }, base), ...below];
  });
}
