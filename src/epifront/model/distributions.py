"""The entries of [kernels] and [delays]: a named family with its arguments, or a formula for the density."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import sympy as sp

from epifront.errors import suggestion
from epifront.model.algebra import FUNCTIONS
from epifront.model.origin import Origin
from epifront.model.scope import Scope, T, X, Y
from epifront.model.syntax import Node, parse
from epifront.model.tokens import ExpressionError, name_key

FAMILIES: dict[str, dict[str, tuple[str, ...]]] = {
    "kernels": {"gaussian": ("sd",), "laplace": ("b",), "uniform": ("a",), "neighbours": ("h",)},
    "delays": {"gamma": ("shape", "scale"), "uniform": ("low", "high"), "lognormal": ("median", "sd_of_log")},
}


class Distribution(NamedTuple):
    """With no `family`, the only argument is the density, which need not integrate to 1."""

    table: str
    name: str
    family: str | None
    arguments: tuple[sp.Expr, ...]

    @property
    def is_delay(self) -> bool:
        return self.table == "delays"


def read_distribution(scope: Scope, table: str, name: str, text: str) -> Distribution:
    tree, families = parse(text), FAMILIES[table]
    forms = ", ".join(f"{family}({', '.join(arguments)})" for family, arguments in families.items())
    for node in tree.walk():
        if node.kind == "call" and node.text not in FUNCTIONS and not (node is tree and node.text in families):
            raise ExpressionError(_why_no_family(node, table, forms), node.column)
    scope.extent(tree)
    if tree.kind == "call" and tree.text in families:
        if len(tree.args) != len(families[tree.text]):
            raise ExpressionError(f"write {tree.text}({', '.join(families[tree.text])}).")
        arguments = tuple(map(scope.build, tree.args))
        if any(argument.free_symbols - set(scope.parameters) for argument in arguments):
            raise ExpressionError(f"the arguments of {tree.text} must be numbers and parameters alone.")
        return Distribution(table, name, tree.text, arguments)
    density, variables = scope.build(tree), {T} if table == "delays" else {X, Y}
    what = "the time since, t" if table == "delays" else "the displacement x, or in x and y"
    if density.free_symbols - variables - set(scope.parameters) or not density.has(T, X):
        raise ExpressionError(f"write one of {forms}, or a formula in parameters and {what}.")
    return Distribution(table, name, None, (density,))


def _why_no_family(node: Node, table: str, forms: str) -> str:
    if node.text in FAMILIES[table]:
        return f"{node.text} must stand alone. For a mixture, name each part, and add them up in the equations."
    if table == "delays" and node.text in ("gaussian", "normal", "laplace"):
        return f"a {node.text} delay would look into the future. Write one of {forms}, or a formula in t."
    if node.text == "normal":
        return "write gaussian(sd) for a normal kernel, or a formula in x if its mean is not zero."
    return f"unknown function '{node.text[:80]}'. {suggestion(node.text, FAMILIES[table])} The named ones are {forms}."


def fault_in(family: str, values: list[float], is_delay: bool) -> str | None:
    """Why these arguments give no distribution, if they do not."""
    shown = f"{family}({', '.join(f'{value:g}' for value in values)})"
    if is_delay and family == "uniform":
        if values[0] < 0:
            return f"{shown} looks into the future. Give a low end of zero or more."
        return None if values[0] < values[1] < 1e300 else f"{shown} is empty. For a fixed delay, write I(t - tau)."
    return (
        None if all(0 < value < 1e300 for value in values) else f"{shown} cannot be normalised. Give positive values."
    )


def renewals(definitions: Mapping[str, str], delays: list[str], infected: list[str], origin: Origin) -> list[str]:
    """The definitions that refer to their own past. They have a history of their own, and so count as compartments."""
    typed, delay_keys = {name_key(name): name for name in definitions}, set(map(name_key, delays))
    uses: dict[str, set[str]] = {key: set() for key in typed}
    remembers: dict[str, set[str]] = {key: set() for key in typed}
    for key, name in typed.items():
        with origin.reading("definitions", name, definitions[name]):
            nodes = list(parse(definitions[name]).walk())
        uses[key] = {name_key(node.text) for node in nodes} & typed.keys()
        for call in (node for node in nodes if node.kind == "call"):
            if name_key(call.text) in delay_keys or name_key(call.text) in typed:
                remembers[key] |= {name_key(node.text) for node in call.walk()} & typed.keys()
    try:
        TopologicalSorter(uses).prepare()
        return []
    except CycleError:
        reaches = {key: _reached(key, uses) for key in typed}
    for key in map(name_key, infected):
        if key in uses and key in uses[key] and key not in remembers[key]:
            remedy = "A renewal looks back at itself through an entry of [delays]."
            raise origin.error("definitions", typed[key], f"{typed[key]} is defined by its own present value. {remedy}")
    found = {past for key in typed for past in remembers[key] if key in reaches[past]}
    found |= {key for key in map(name_key, infected) if any(key in reaches[k] and k in reaches[key] for k in found)}
    return [name for key, name in typed.items() if key in found]


def _reached(start: str, uses: Mapping[str, set[str]]) -> set[str]:
    found, pending = {start}, [start]
    while pending:
        new = uses[pending.pop()] - found
        found, pending = found | new, pending + list(new)
    return found
