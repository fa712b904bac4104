"""Splitting an expression into numbers, names and signs, as typed or as pasted from a paper."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from epifront.model import limits
from epifront.model.latex_slips import latex_command, latex_remedy

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_PLAIN_EXPONENT = str.maketrans(_SUPERSCRIPTS, "0123456789+-")
_PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∙∗•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff", " ")
)
NAME = rf"[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
       | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
       | (?P<exponent>[⁺⁻]?[{_SUPERSCRIPTS[:10]}]+)
       | (?P<name>{NAME})
       | (?P<sign>\*\*|<=|>=|[-+*/^(),<>≤≥])""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">="}
_REMEDIES = (
    dict.fromkeys("[]{}", "Use round brackets.")
    | dict.fromkeys("=!", "Give only the right-hand side; if() compares with <, <=, > or >=.")
    | dict.fromkeys("∂∇∆", "A derivative belongs in an equation, as in D*∇²I, D*∂²I/∂x² or -v*∂I/∂x.")
    | dict.fromkeys("'′", "A derivative in time is the name of an equation; one in space is written I_x.")
    | {"∫": "Give its density in [kernels] or [delays], and write J(I)."}
    | {"√": "Write sqrt(...).", "|": "Write abs(...).", "%": "Write a fraction, such as 0.05."}
)


class ExpressionError(Exception):
    """A fault at a column of one expression; the caller knows which entry that is."""

    def __init__(self, message: str, column: int | None = None) -> None:
        super().__init__(message)
        self.column = column


class UnknownName(ExpressionError):
    pass


class Token(NamedTuple):
    kind: str
    text: str
    column: int


def is_name(text: str) -> bool:
    return len(text) <= limits.NAME_CHARACTERS and re.fullmatch(NAME, text) is not None


def name_key(name: str) -> str:
    """One key for names that look the same, such as the micro sign and the Greek mu."""
    return unicodedata.normalize("NFKC", name)


def tokenize(text: str) -> Iterator[Token]:
    plain, column = text.translate(_PLAIN_SIGNS), 0
    while column < len(plain):
        match = _TOKEN.match(plain, column)
        if match is None and (command := latex_command(plain[column:])):
            raise ExpressionError(latex_remedy(command), column)
        if match is None:
            remedy = _REMEDIES.get(plain[column], "An expression holds numbers, names, + - * / ^ and functions.")
            raise ExpressionError(f"{text[column]!r} has no meaning here. {remedy}", column)
        kind, typed = str(match.lastgroup), match.group()
        if kind == "exponent":
            yield Token("sign", "^", column)
            yield from (token._replace(column=column) for token in tokenize(typed.translate(_PLAIN_EXPONENT)))
        elif kind != "space":
            yield Token(kind, _SPELLINGS.get(typed, typed), column)
        column = match.end()
    if not plain.strip():
        raise ExpressionError("the expression is empty. Write one, or 0.")
