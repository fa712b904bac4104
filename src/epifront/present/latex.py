"""A model's equations as LaTeX. They are translated from their MathML, so that the two cannot differ."""

from xml.etree import ElementTree

from epifront.model.model import Model
from epifront.present import mathml
from epifront.present.names import GREEK

_COMMANDS = {letter: f"\\{name} " for name, letter in GREEK.items()} | {
    "ς": r"\varsigma ",
    "∂": r"\partial ",
    "∇": r"\nabla ",
    "∫": r"\int ",
    "∞": r"\infty ",
    "∼": r" \sim ",
    "∝": r" \propto ",
    "≤": r" \le ",
    "≥": r" \ge ",
    "·": r" \cdot ",
    "×": r" \times ",
    "−": "-",
    "_": r"\_",
    "\xa0": " ",
}
_SYMBOLS = str.maketrans(_COMMANDS)
# A longer sum goes on in the next line, so that it fits a page.
_TERMS_IN_A_LINE = 4


def equations(model: Model) -> str:
    """An `align*` environment, which needs the package amsmath."""
    rows = []
    for left, right in mathml.equations(model):
        terms = _parts(right)
        lines = [" ".join(terms[k : k + _TERMS_IN_A_LINE]) for k in range(0, len(terms), _TERMS_IN_A_LINE)]
        rows.append(" ".join(_parts(left)).removesuffix("=") + " &= " + " \\\\\n  &\\quad ".join(lines))
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"


def _parts(markup: str) -> list[str]:
    return [" ".join(_latex(part).split()) for part in ElementTree.fromstring(f"<row>{markup}</row>")]


def _latex(element: ElementTree.Element) -> str:
    parts, typed = [_latex(child) for child in element], element.text or ""
    text = typed.translate(_SYMBOLS)
    match element.tag:
        case "mi" if element.get("class") == "word":
            return f"\\mathit{{{text}}}"
        case "mi":
            return f"\\mathrm{{{text}}}" if len(typed) > 1 else text
        case "mo" if element.get("form") == "infix":
            return f" {text} "
        case "mtext":
            return f"\\text{{{text}}}"
        case "mspace":
            return "\\," if element.get("width") else ""
        case "mfrac":
            return f"\\frac{{{parts[0].strip()}}}{{{parts[1].strip()}}}"
        case "msub":
            return f"{parts[0].strip()}_{{{parts[1].strip()}}}"
        case "msup":
            return f"{parts[0].strip()}^{{{parts[1].strip()}}}"
        case "msubsup":
            return f"{parts[0].strip()}_{{{parts[1]}}}^{{{parts[2].strip()}}}"
        case "mrow" if parts and element[0].get("stretchy") == "true":
            return f"\\left{''.join(parts[:-1])}\\right{parts[-1]}"
    return text + "".join(parts)
