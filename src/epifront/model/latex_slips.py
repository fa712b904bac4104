r"""Telling someone who has pasted LaTeX what to write. Within quotes, \beta arrives as a backspace and "eta"."""

import re
import unicodedata
from collections.abc import Iterator

_ESCAPES = {"\a": "a", "\b": "b", "\f": "f", "\n": "n", "\r": "r", "\t": "t", "\v": "v", "\\": ""}
_REMEDIES = {
    "frac": "Write (a)/(b).",
    "cdot": "Write *.",
    "times": "Write *.",
    "left": "Write the bracket alone.",
    "right": "Write the bracket alone.",
    "partial": "Write dS/dt as the name of an equation, and I_x or I_xx within it.",
    "nabla": "Write laplace(I), or div(D*grad(I)).",
    "int": "Give its density in [kernels] or [delays], and write J(I).",
}
# Their first letter turns into white space, so they pass for other names.
_HIDDEN = re.compile(r"(\tau|\theta|\times|\nu|\nabla|\rho|\right|\frac|\varepsilon|\varphi)(?![A-Za-z])(\w*)")


def latex_command(text: str) -> str | None:
    """The one with which the text starts."""
    match = re.match(r"([\a\x08\\])([A-Za-z]+)", text)
    return match and _ESCAPES[match[1]] + match[2]


def hidden_commands(text: str) -> Iterator[tuple[str, str, int]]:
    """Those that may be in the text, each with the name that it would be read as, and its column."""
    for match in _HIDDEN.finditer(text):
        yield _ESCAPES[match[0][0]] + match[1][1:], match[0][1:], match.start()


def greek_letter(name: str) -> str | None:
    case, spelling = "CAPITAL" if name[:1].isupper() else "SMALL", name.upper().removeprefix("VAR")
    try:
        return unicodedata.lookup(f"GREEK {case} LETTER {spelling.replace('LAMBDA', 'LAMDA')}")
    except KeyError:
        return None


def latex_remedy(command: str) -> str:
    letter = greek_letter(command)
    remedy = _REMEDIES.get(
        command, f"Write {command[:40]} or {letter}, with no backslash." if letter else "Leave out the backslash."
    )
    return f"\\{command[:40]} is LaTeX, which a model file does not read. {remedy}"
