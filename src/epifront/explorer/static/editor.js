// The typeset equations, and the editor of the model file.

import { $, element } from "./dom.js";

// Each side is MathML from the server, which has escaped the user's text in it.
export function showEquations({ equations = [], start = [] }) {
  const sides = (rows) => rows.flat().map((innerHTML) => element("div", { innerHTML }));
  $("equations").replaceChildren(...sides(equations));
  $("initial").replaceChildren(...sides(start));
  $("start").hidden = !start.length;
}

// Long lines wrap. An invisible copy of the text lies under it, and gives it its height, line numbers and marks.
export class Editor {
  constructor(edited) {
    [this.area, this.lines, this.fault, this.button] = ["text", "lines", "fault", "edit"].map($);
    this.area.oninput = () => {
      this.fit();
      edited(this.area.value);
    };
    this.button.onclick = () => this.open($("source").hidden);
  }

  open(isOpen) {
    $("source").hidden = !isOpen;
    this.button.ariaExpanded = String(isOpen);
    this.button.textContent = isOpen ? "Close editor" : "Edit";
  }

  show(text) {
    if (this.area.value !== text) this.area.value = text;
    this.fit();
  }

  fit() {
    this.lines.replaceChildren(...this.area.value.split("\n").map((line) => element("div", {}, line)));
    this.place();
  }

  mark(message, line) {
    this.faultyLine = line;
    this.fault.textContent = message ?? "";
    this.fault.hidden = !message;
    this.area.ariaInvalid = String(Boolean(message));
    this.place();
  }

  // A fault with no line of its own goes below the text.
  place() {
    $("marker")?.removeAttribute("id");
    const marked = this.lines.children[this.faultyLine - 1];
    if (marked) marked.id = "marker";
    (marked ?? this.lines.lastChild).append(this.fault);
  }
}
