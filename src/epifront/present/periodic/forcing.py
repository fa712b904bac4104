"""Figures of the rates that repeat, and the patches as shaded bands."""

from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.model.model import Model
from epifront.model.scope import T, X
from epifront.periodic.periods import Period, periods_of
from epifront.present.numbers import Units, number
from epifront.present.panels import Band, Line, Panel
from epifront.present.periodic.rates import Rate, repeating_rates
from epifront.present.style import BLUE, PALETTE, PATCH

_MOST_RATES = 6
_POINTS, _MOST_TICKS = 600, 15
# More would merge into a tint.
_MOST_BANDS = 80


def _samples(period: Period) -> Array:
    """With a point on either side of each jump."""
    beside = np.add.outer(period.breaks, [-1e-9 * period.length, 1e-9 * period.length]).ravel()
    return np.sort(np.r_[period.length * np.linspace(1e-9, 1 - 1e-9, _POINTS), beside % period.length])


def time_limits(model: Model, length: float) -> dict[str, Any]:
    """There is no time between two generations."""
    ticks = {"xticks": list(range(int(length) + 1))} if model.next and length <= _MOST_TICKS else {}
    return {"xlim": (0, length)} | ticks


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
        label, limits = f"x ({units.length})", {"xlim": (0, periods.space.length)}
    elif seasons:
        t = np.arange(seasons.length + 1) if model.next else _samples(seasons)
        lines = [Line("", t, rate.at(model, t, 0.0), ".-" if model.next else "-", BLUE)]
        label, limits = f"t ({units.time})", time_limits(model, seasons.length)
    else:
        return None
    if not np.ptp([line.y for line in lines]):
        return None
    return Panel(
        rate.name, label, "", lines, limits, names=[*model.definitions, *model.parameters, *model.compartments]
    )


def forcing_panels(model: Model) -> list[Panel]:
    return [panel for rate in repeating_rates(model) if (panel := _panel(model, rate))][:_MOST_RATES]


def patch_bands(model: Model, start: float, end: float) -> list[Band]:
    """Between these x: where the first rate that varies with place, or the strongest term, is above its mid-range."""
    periods = periods_of(model)
    if not (space := periods.space):
        return []
    x = _samples(space)
    fixed = [rate for rate in repeating_rates(model) if not (periods.time and rate.expression.has(T))]
    if not (rates := [rate for rate in fixed if np.ptp(rate.at(model, 0.0, x))]):
        return []
    terms = [rate for rate in rates if rate.is_term]
    rate = max(terms, key=lambda term: np.ptp(term.at(model, 0.0, x))) if rates[0].is_term else rates[0]
    values = rate.at(model, 0.0, x)
    middle = (values.min() + values.max()) / 2
    middle = 0.0 if abs(middle) < 1e-3 * np.ptp(values) else middle
    changes = np.flatnonzero(np.diff(np.r_[False, values > middle, False]))
    spans = np.r_[0.0, (x[:-1] + x[1:]) / 2, space.length][changes].reshape(-1, 2)
    shifts = space.length * np.arange(start // space.length, end // space.length + 1)
    shifted = np.concatenate([spans + shift for shift in shifts]).clip(start, end).tolist()
    label = f"{rate.name} > {number(middle, 3)}"
    return _joined([Band(label, low, high, PATCH) for low, high in shifted if high > low], space.length)


def _joined(bands: list[Band], length: float) -> list[Band]:
    """A patch that straddles the end of a period is one band."""
    joined: list[Band] = []
    for band in bands:
        if joined and band.start - joined[-1].end < 1e-9 * length:
            band = Band(band.label, joined.pop().start, band.end, band.color)
        joined.append(band)
    return joined if len(joined) <= _MOST_BANDS else []
