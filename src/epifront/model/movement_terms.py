"""Terms of movement that are written within an equation, taken out into the tables of movement.

The tables describe fluxes. So D*I_xx belongs there only while D is the same everywhere, and is otherwise refused.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from epifront.model import limits
from epifront.model.notation import with_named_derivatives
from epifront.model.origin import Origin
from epifront.model.syntax import Node, parse, text_of
from epifront.model.tokens import NAME, ExpressionError, name_key

_LAPLACIANS = ("laplace", "laplacian", "lap")
DERIVATIVES = (*_LAPLACIANS, "diff", "div", "grad")
_ONE = Node("number", "1", 0)
_FLUX_FORM = "Write the flux inside, as in div(D*grad(I)) or -(v*I)_x, or use [diffusion] and [velocity]."


class _Term(NamedTuple):
    """The product of the `factors` and of one part that was sought, if there is one."""

    sign: int
    factors: tuple[Node, ...]
    part: Node | None

    def times(self, other: "_Term") -> "_Term":
        return _Term(self.sign * other.sign, self.factors + other.factors, other.part)


class _Movement(NamedTuple):
    """A term of the first or second `order` in this compartment. Without an `axis` it is along them all."""

    order: int
    axis: str
    compartment: str
    coefficient: _Term


def _terms(node: Node, is_sought: Callable[[Node], bool]) -> list[_Term]:
    """Brackets are opened only where they hold a part that is sought."""
    if is_sought(node):
        return [_Term(1, (), node)]
    holders = [arg for arg in node.args if any(map(is_sought, arg.walk()))]
    if node.kind == "negative":
        return [term._replace(sign=-term.sign) for term in _terms(node.args[0], is_sought)]
    if not holders and node.kind != "sum":
        return [_Term(1, node.args if node.kind == "product" else (node,), None)]
    if node.kind in ("sum", "group"):
        return [term for arg in node.args for term in _terms(arg, is_sought)]
    if node.kind != "product" or len(holders) > 1:
        raise ExpressionError(f"a derivative can only be multiplied by a rate and added. {_FLUX_FORM}", node.column)
    others = _Term(1, tuple(arg for arg in node.args if arg is not holders[0]), None)
    inside = _terms(holders[0], is_sought)
    if len(inside) * sum(1 for factor in others.factors for _ in factor.walk()) > limits.EXPRESSION_CHARACTERS:
        raise ExpressionError("with its brackets opened this is too long. Write movement as a term of its own.")
    return [others.times(term) for term in inside]


def _sum(terms: list[_Term]) -> str:
    parts = []
    for sign, factors, _ in terms:
        if factors and factors[0].kind == "negative":
            sign, factors = -sign, (factors[0].args[0], *factors[1:])
        factors = factors if factors and factors[0].kind != "reciprocal" else (_ONE, *factors)
        product = Node("product", "", 0, factors)
        parts.append(product if sign > 0 else Node("negative", "", 0, (product,)))
    return text_of(Node("sum", "", 0, tuple(parts))) if parts else "0"


class _Reader:
    def __init__(self, tables: Mapping[str, Mapping[str, Any]]) -> None:
        self.names = {name_key(name): title == "equations" for title, table in tables.items() for name in table}
        self.callable = self.names.keys() - map(name_key, tables["parameters"])
        self._spellings = {name_key(name): name for name in tables["equations"]}
        self._definitions = {name_key(name): str(text) for name, text in tables["definitions"].items()}

    def is_derivative(self, node: Node) -> bool:
        return node.kind == "call" and node.text in DERIVATIVES and node.text not in self.callable

    def _is_density(self, node: Node) -> bool:
        is_present = all(arg.kind == "name" and arg.text in ("x", "y", "t") for arg in node.args)
        return node.kind in ("name", "call") and name_key(node.text) in self._spellings and is_present

    def _require_even(self, term: _Term, along: str = "xy") -> _Term:
        pending, seen = [name_key(node.text) for factor in term.factors for node in factor.walk()], set()
        while pending:
            if (name := pending.pop()) in self._spellings or name in tuple(along):
                what = self._spellings.get(name, name)
                message = f"this rate varies with {what}, so the term is not that of a flux. {_FLUX_FORM}"
                raise ExpressionError(message, term.factors[0].column)
            if name not in seen:
                seen.add(name)
                pending += map(name_key, re.findall(NAME, self._definitions.get(name, "")))
        return term

    def _axes(self, call: Node) -> str:
        """One letter for each differentiation; an empty text stands for every axis."""
        words = [arg.text if arg.kind in ("name", "number") else "?" for arg in call.args[1:]]
        if call.text != "diff" and not words:
            return ""
        axes = words[0] * int(words[1]) if len(words) == 2 and words[1] in ("1", "2") else "".join(words)
        if call.text != "diff" or axes not in ("x", "y", "xx", "yy"):
            remedy = "Write diff(I, x), diff(I, x, 2) or laplace(I); an equation's name holds the derivative in time."
            raise ExpressionError(f"movement has first and second derivatives along x or y. {remedy}", call.column)
        return axes

    def _densities(self, node: Node, holder: Node) -> list[tuple[str, _Term]]:
        """A sum of compartments, each with its coefficient."""
        terms = _terms(node, self._is_density)
        if not all(term.part for term in terms):
            raise ExpressionError(f"a derivative must be of a compartment. {_FLUX_FORM}", holder.column)
        return [(self._spellings[name_key(term.part.text)], term) for term in terms if term.part]

    def movements(self, term: _Term, call: Node, own: str) -> list[_Movement]:
        axes = self._axes(call)
        if call.text == "grad":
            raise ExpressionError("a gradient has a direction. Write -vx*I_x - vy*I_y, or div(D*grad(I)).", call.column)
        if call.text in _LAPLACIANS or len(axes) == 2:
            parts = self._densities(call.args[0], call)
            return [_Movement(2, axes[:1], name, self._require_even(term.times(part))) for name, part in parts]
        found = []
        for inner in _terms(call.args[0], self.is_derivative):
            if inner.part:
                found += self._down_a_gradient(self._require_even(term).times(inner), inner.part, axes)
            elif axes:
                found += self._carried(term, Node("product", "", call.column, inner.factors), inner.sign, axes, own)
            else:
                raise ExpressionError("div() takes a flux along gradients. Write drift as -(v*I)_x.", call.column)
        return found

    def _down_a_gradient(self, flux: _Term, call: Node, axis: str) -> list[_Movement]:
        if call.text != ("diff" if axis else "grad") or self._axes(call) != axis:
            raise ExpressionError("write a flux as div(D*grad(I)), or as diff(D*diff(I, x), x).", call.column)
        parts = self._densities(call.args[0], call)
        return [_Movement(2, axis, name, flux.times(self._require_even(part))) for name, part in parts]

    def _carried(self, outer: _Term, flux: Node, sign: int, axis: str, own: str) -> list[_Movement]:
        """The flux is the equation's own density times a velocity, which may depend on anything."""
        factors, outer = list(flux.args), self._require_even(outer, along=axis)
        densities = [node for node in factors if self._is_density(node) and name_key(node.text) == name_key(own)]
        if not densities:
            raise ExpressionError(f"in this equation only {own} can drift. Write -(v*{own})_{axis}.", flux.column)
        factors.remove(densities[0])
        return [_Movement(1, axis, own, outer.times(_Term(-sign, tuple(factors), None)))]


def _entries(own: str, movements: list[_Movement]) -> dict[str, Any]:
    """For each table, this compartment's entry."""

    def total(order: int, axes: tuple[str, ...], compartment: str = own) -> str:
        chosen = (m for m in movements if (m.order, m.compartment) == (order, compartment) and m.axis in axes)
        return _sum([movement.coefficient for movement in chosen])

    found: dict[str, Any] = {}
    for other in dict.fromkeys(movement.compartment for movement in movements if movement.order == 2):
        has_y = any((m.order, m.axis, m.compartment) == (2, "y", other) for m in movements)
        if has_y and total(2, ("y",), other) != total(2, ("x",), other):
            raise ExpressionError(f"diffusion is the same in every direction. Write D*laplace({other}), and rescale y.")
        if other == own:
            found["diffusion"] = total(2, ("", "x"))
        else:
            found.setdefault("cross_diffusion", {})[other] = total(2, ("", "x"), other)
    if any(movement.order == 1 for movement in movements):
        along_x, along_y = total(1, ("x",)), total(1, ("y",))
        found["velocity"] = along_x if along_y == "0" else (along_x, along_y)
    return found


def take_out_movement(tables: dict[str, dict[str, Any]], origin: Origin) -> Origin:
    """Changes the `tables`, and gives an origin in which each new entry has the line of its equation."""
    named = ("equations", "parameters", "definitions", "kernels", "delays")
    reader, lines = _Reader({title: tables[title] for title in named}), dict(origin.lines)
    for name, written in tables["equations"].items():
        text = written if len(written) > limits.EXPRESSION_CHARACTERS else with_named_derivatives(written, reader.names)
        with origin.reading("equations", name, text):
            for word in reader.callable.intersection(DERIVATIVES):
                if text.count(word) > written.count(word):
                    raise ExpressionError(f"the model has its own {word}. To write this derivative, rename it.")
            if not any(word in text for word in DERIVATIVES):
                continue
            terms = _terms(parse(text), reader.is_derivative)
            if not (movements := [m for term in terms if term.part for m in reader.movements(term, term.part, name)]):
                continue
            for title, entry in _entries(name, movements).items():
                if name in tables[title]:
                    raise ExpressionError(f"{name} has a term of movement here, and an entry in [{title}]. Keep one.")
                tables[title][name] = entry
                for key in (name, *(f"{name}.{other}" for other in tables["cross_diffusion"].get(name, ()))):
                    lines[title, key] = lines.get(("equations", name), 0)
        tables["equations"][name] = _sum([term for term in terms if not term.part])
    return origin.with_lines(lines)
