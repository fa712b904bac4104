"""Barriers and belts that are drawn on the page, as a scenario's interventions."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifront.codegen.numerics import Numerics
from epifront.errors import InputError
from epifront.local.dynamics import LocalDynamics
from epifront.model.model import Model, system_of
from epifront.simulation.options import positive

MOST_STROKES, MOST_POINTS = 12, 400
# As shares of the view. A barrier is then over two cells wide, which the plane resolves.
_BARRIER_WIDTH, _BELT_WIDTH = 0.015, 0.08
_MOST_TRIED = 30


@dataclass(frozen=True)
class Measures:
    """A barrier cuts movement by `blocked` percent. A belt cuts its `target` by `cover` percent.

    That is a parameter, throughout; or one of the `hosts`, once, and those may go `into` another.
    """

    barrier_width: float
    blocked: float
    belt_width: float
    cover: float
    target: str
    into: str
    hosts: list[str]
    parameters: list[str]


def settings(model: Model, dynamics: LocalDynamics, given: Mapping[str, Any], size: float) -> Measures:
    """A name that the model no longer has gives way to the default, which the page then shows."""

    def width(key: str, share: float) -> float:
        return float(f"{share * size:.2g}") if given.get(key) is None else positive("a width", given[key])

    def percentage(key: str, default: float) -> float:
        value = default if given.get(key) is None else given[key]
        if not 0 <= value <= 100:
            raise InputError(f"a barrier or a belt cuts by 0 to 100%, not by {value:g}%.")
        return value

    infected = dict(zip(model.compartments, dynamics.free.infected, strict=True))
    hosts = [name for name in (*model.equations, *model.next) if not infected[name]]
    parameters = _local_parameters(model)
    target = given.get("target")
    if target not in (*hosts, *parameters):
        target = _strongest(dynamics, parameters) or next(iter([*hosts, *parameters]), "")
    into = given["into"] if target in hosts and given.get("into") in hosts and given["into"] != target else ""
    barrier = width("barrier_width", _BARRIER_WIDTH), percentage("blocked", 100)
    belt = width("belt_width", _BELT_WIDTH), percentage("cover", 80)
    return Measures(*barrier, *belt, target, into, hosts, parameters)


def _local_parameters(model: Model) -> list[str]:
    """Those that may differ from place to place, unlike a kernel's, a delay's or a period's."""
    system = system_of(model)
    uniform = [lag.delay for lag in system.lags] + list(system.periods.values())
    uniform += [argument for entry in system.distributions for argument in entry.arguments]
    named = zip(model.parameters, system.parameters, strict=True)
    return [name for name, symbol in named if not any(expression.has(symbol) for expression in uniform)]


def _strongest(dynamics: LocalDynamics, parameters: Sequence[str]) -> str | None:
    """The parameter whose halving most slows a small outbreak, and leaves the uninfected hosts as they are."""
    model, free = dynamics.numerics.model, dynamics.free
    states = np.column_stack([free.state, free.state + 0.1 * dynamics.large_introduction])
    usual, gains = dynamics.numerics.rates(states), {}
    for name in parameters[:_MOST_TRIED]:
        with suppress(InputError):
            change = Numerics(model.with_parameters({name: model.parameters[name] / 2})).rates(states) - usual
            at_rest, gain = np.abs(change[:, 0]).max(), change[free.infected, 1].sum()
            if gain < 0 and at_rest < 1e-6 * -gain:
                gains[name] = gain
    return min(gains, key=gains.__getitem__, default=None)


def can_be_blocked(model: Model) -> bool:
    return any(entry.table in ("diffusion", "velocity") for entry in system_of(model).movement)


def unblocked(model: Model) -> str:
    """What a barrier leaves alone."""
    ways = [way for way, table in (("kernels", model.kernels), ("cross diffusion", model.cross_diffusion)) if table]
    return f"A barrier does not act on {' or '.join(ways)}." if ways else ""


def interventions(
    model: Model, measures: Measures, strokes: Sequence[Mapping[str, Any]], in_plane: bool
) -> list[dict[str, Any]]:
    """Each stroke has a `kind`, barrier or belt, and `points` in the model's unit of length."""
    if len(strokes) > MOST_STROKES or any(len(stroke["points"]) > MOST_POINTS for stroke in strokes):
        raise InputError(f"the explorer takes up to {MOST_STROKES} barriers and belts, of {MOST_POINTS} points each.")
    found = []
    for number, stroke in enumerate(strokes, start=1):
        if stroke["kind"] == "barrier":
            name, width, effect = "Barrier", measures.barrier_width, _barrier(model, measures.blocked)
        else:
            name, width, effect = "Belt", measures.belt_width, _belt(measures)
        points = [[float(x), float(y)] for x, y in stroke["points"]]
        interval = [float(f"{points[0][0] + side * width / 2:.10g}") for side in (-1, 1)]
        area = {"line": points, "width": width} if in_plane else {"interval": interval}
        found.append({"name": f"{name} {number}"} | area | effect)
    return found


def _barrier(model: Model, blocked: float) -> dict[str, Any]:
    if not can_be_blocked(model):
        raise InputError("a barrier cuts diffusion and drift, and this model has neither. Undo it, and draw a belt.")
    system = system_of(model)
    for entry in system.movement if blocked < 100 else ():
        if entry.table != "cross_diffusion" and not system.is_constant(entry.expression):
            raise InputError(
                f"the {entry.table} of {entry.key} varies, so a barrier can cut only all of it. "
                "Give 100%, or draw a belt that lowers its parameter."
            )

    def cut(rate: str) -> str | int:
        return 0 if blocked == 100 else f"{1 - blocked / 100:.10g}*({rate})"

    diffusion = {name: cut(rate) for name, rate in model.diffusion.items()}
    velocity = {
        name: cut(parts) if isinstance(parts, str) else [cut(part) for part in parts]
        for name, parts in model.velocity.items()
    }
    return {title: table for title, table in (("diffusion", diffusion), ("velocity", velocity)) if table}


def _belt(measures: Measures) -> dict[str, Any]:
    target, into, share = measures.target, measures.into, measures.cover / 100
    if not target:
        raise InputError("a belt lowers a parameter or vaccinates hosts, and this model has neither. Name a rate.")
    lowered = {target: f"{1 - share:.10g}*{target}"}
    if target in measures.parameters:
        return {"parameters": lowered}
    return {"densities": lowered | ({into: f"{into} + {share:.10g}*{target}"} if into else {})}
