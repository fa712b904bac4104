"""The rates that repeat, under the names that the model gives them, and the patches as shaded bands."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.model.algebra import WAVES
from epifront.model.model import Model, system_of
from epifront.model.printing import as_text
from epifront.model.scope import T, X, Y
from epifront.model.system import ModelEntry, System
from epifront.periodic.forcing import forcing_of
from epifront.periodic.periods import Period, periods_of
from epifront.present.numbers import Units, number
from epifront.present.panels import Band, Line, Panel
from epifront.present.style import BLUE, PALETTE, PATCH

MOST_RATES = 6
_POINTS, _LONGEST_TITLE = 600, 32
# More would merge into a tint.
_MOST_BANDS = 80


class Rate(NamedTuple):
    name: str
    expression: sp.Expr

    def at(self, model: Model, t: Array | float, x: Array | float) -> Array:
        parameters = np.array(list(model.parameters.values()))
        return _function(system_of(model), self.expression).array(np.broadcast(t, x).shape, parameters, (t, x))[0]


@lru_cache(maxsize=64)
def _function(system: System, expression: sp.Expr) -> ArrayFunction:
    return ArrayFunction([expression], (system.parameters, (T, X)))


def _movement_name(entry: ModelEntry) -> str:
    direction = ("eastward ", "northward ")[entry.place[1]] if entry.table == "velocity" else ""
    return f"{direction}{entry.table.replace('_', ' ')} of {entry.key}"


def repeating_rates(model: Model) -> list[Rate]:
    """The definitions that repeat, then any part of an equation that none of those explains, then movement."""
    system, parts = system_of(model), forcing_of(model).parts
    in_use = set().union(*(part.expression.atoms(*WAVES) for part in parts))

    def repeats(expression: sp.Expr) -> bool:
        waves = {wave for wave in expression.atoms(*WAVES) if wave.has(T, X)}
        rest = expression.xreplace({wave: sp.Dummy() for wave in waves})
        return system.is_coefficient(expression) and bool(waves & in_use) and not rest.has(T, X, Y)

    defined = [Rate(name, system.scope.read(name)) for name in model.definitions if name not in model.compartments]
    rates = [rate for rate in defined if repeats(rate.expression)]
    moving = [Rate(_movement_name(entry), entry.expression) for entry in system.movement if repeats(entry.expression)]
    explained = set().union(*(rate.expression.atoms(*WAVES) for rate in rates))
    for expression, _, key in parts:
        is_new = any(wave.has(T, X) for wave in expression.atoms(*WAVES) - explained)
        if is_new and not any(expression in (rate.expression, -rate.expression) for rate in moving):
            rounded = {value: sp.Float(float(f"{float(value):.4g}")) for value in expression.atoms(sp.Float)}
            text = as_text(system, expression.xreplace(rounded))
            rates.append(Rate(text if len(text) <= _LONGEST_TITLE else f"what repeats for {key}", expression))
    distinct: dict[sp.Expr, Rate] = {}
    for rate in (*rates, *moving):
        distinct.setdefault(rate.expression, rate)
    return list(distinct.values())


def _samples(period: Period) -> Array:
    """With a point on either side of each jump."""
    beside = np.add.outer(period.breaks, [-1e-9 * period.length, 1e-9 * period.length]).ravel()
    return np.sort(np.r_[period.length * np.linspace(1e-9, 1 - 1e-9, _POINTS), beside % period.length])


def _panel(model: Model, rate: Rate) -> Panel | None:
    """None if it does not vary at these values."""
    periods, units = periods_of(model), Units(model)
    seasons = periods.time if rate.expression.has(T) else None
    if periods.space and rate.expression.has(X):
        x, times = _samples(periods.space), np.zeros(1)
        if seasons:
            times = np.arange(min(seasons.length, 4)) if model.next else seasons.length * np.arange(4) / 4
        lines = [
            Line(f"t = {number(t, 3)}" if seasons else "", x, rate.at(model, t, x), "-", color)
            for t, color in zip(times, PALETTE, strict=False)
        ]
        label, length = f"x ({units.length})", periods.space.length
    elif seasons:
        t = np.arange(seasons.length + 1) if model.next else _samples(seasons)
        lines = [Line("", t, rate.at(model, t, 0.0), ".-" if model.next else "-", BLUE)]
        label, length = f"t ({units.time})", seasons.length
    else:
        return None
    if not np.ptp([line.y for line in lines]):
        return None
    return Panel(rate.name, label, "", lines, {"xlim": (0, length)})


def forcing_panels(model: Model) -> list[Panel]:
    return [panel for rate in repeating_rates(model) if (panel := _panel(model, rate))][:MOST_RATES]


def patch_bands(model: Model, start: float, end: float) -> list[Band]:
    """Between these x: where the first rate that varies with place is in the upper half of its range."""
    periods = periods_of(model)
    if not (space := periods.space):
        return []
    x = _samples(space)
    for rate in repeating_rates(model):
        if rate.expression.has(T) and periods.time:
            continue
        values = rate.at(model, 0.0, x)
        if not np.ptp(values):
            continue
        middle = (values.min() + values.max()) / 2
        middle = 0.0 if abs(middle) < 1e-3 * np.ptp(values) else middle
        label = f"{rate.name} > {number(middle, 2)}"
        changes = np.flatnonzero(np.diff(np.r_[False, values > middle, False]))
        spans = np.r_[0.0, (x[:-1] + x[1:]) / 2, space.length][changes].reshape(-1, 2)
        shifts = space.length * np.arange(start // space.length, end // space.length + 1)
        shifted = np.concatenate([spans + shift for shift in shifts]).clip(start, end).tolist()
        return _joined([Band(label, low, high, PATCH) for low, high in shifted if high > low], space.length)
    return []


def _joined(bands: list[Band], length: float) -> list[Band]:
    """A patch that straddles the end of a period is one band."""
    joined: list[Band] = []
    for band in bands:
        if joined and band.start - joined[-1].end < 1e-9 * length:
            band = Band(band.label, joined.pop().start, band.end, band.color)
        joined.append(band)
    return joined if len(joined) <= _MOST_BANDS else []
