"""What happens at the edge of a domain: one kind for all, or a kind or a held value for each compartment."""

import math
from collections.abc import Mapping
from typing import Any

from epifront.errors import InputError, suggestion
from epifront.model import entries
from epifront.model.model import Model, system_of, value_in
from epifront.model.origin import Origin
from epifront.simulation.grid import BOUNDARIES

_EXAMPLE = "as in S=no-flux,I=zero or I=0.3"


def boundary_text(given: Any) -> str:
    """The one form in which options, runs and checkpoints hold it."""
    if isinstance(given, Mapping):
        given = ",".join(f"{name}={kind}" for name, kind in given.items()) or "no-flux"
    if not isinstance(given, str) or ("=" not in given and given not in BOUNDARIES):
        advice = suggestion(str(given), BOUNDARIES)
        raise InputError(f"unknown boundary {given!r}. {advice} Or name compartments, {_EXAMPLE}.")
    kinds = _kinds(given) if "=" in given else {}
    if "periodic" in kinds.values():
        raise InputError("a periodic boundary joins the edges for every compartment. Give periodic alone.")
    return ",".join(f"{name}={kind}" for name, kind in kinds.items()) or given


def _kinds(text: str) -> dict[str, str]:
    kinds: dict[str, str] = {}
    for part in text.split(","):
        name, _, kind = (piece.strip() for piece in part.partition("="))
        if not (name and kind) or name in kinds:
            raise InputError(f"cannot read {part.strip()!r} in the boundary. Name each compartment once, {_EXAMPLE}.")
        kinds[name] = kind
    return kinds


def held_values(model: Model, text: str) -> dict[int, float]:
    """By compartment. Nothing of any other crosses the edge, unless that is periodic."""
    if text in BOUNDARIES:
        return dict.fromkeys(range(len(model.compartments)), 0.0) if text == "zero" else {}
    system, held = system_of(model), {}
    for name, kind in entries.by_compartment("boundary", _kinds(text), model.compartments, Origin()).items():
        if kind == "no-flux":
            continue
        try:
            with Origin().reading("boundary", name, kind):
                expression = system.scope.read_given("0" if kind == "zero" else kind)
            value = value_in(model, expression) if system.is_constant(expression) else math.nan
        except InputError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise InputError(
                f"the boundary of {name} cannot be {kind[:80]!r}. Give no-flux, zero, or a density to hold: "
                "a number that is not negative, or an expression in parameters."
            )
        held[model.compartments.index(name)] = value
    return held
