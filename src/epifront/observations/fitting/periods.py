"""What a fit must refuse, or say, for a model with seasons, patches or generations; and the phase of its year."""

import math
from typing import NamedTuple

import numpy as np
import sympy as sp

from epifront.errors import InputError
from epifront.model.model import Model, bearing_of, facing, origin_of, system_of, with_entries
from epifront.model.printing import as_text
from epifront.model.scope import T
from epifront.model.tokens import name_key
from epifront.observations.fitting.problem import FitProblem
from epifront.observations.records import Records
from epifront.periodic.forcing import forcing_of
from epifront.periodic.periods import periods_of
from epifront.studies.answers import PeriodicAnswers, answers_of, may_repeat, season_length
from epifront.units import known_unit

# Numbers of years from this on are those of the calendar.
_CALENDAR_YEAR = 1000
# Times show the seasons only if they are recorded to less than this share of the period.
_COARSEST = 1 / 3
# A bias of less than this share of the speed is not worth a warning.
_NOTABLE = 0.02
_BY_SPEED = "Use --method speed, which matches the mean speed"


def has_patches(model: Model) -> bool:
    return may_repeat(model) and bool(periods_of(model).space)


def recording_interval(records: Records) -> float:
    """The usual step from one time in the table to the next."""
    return float(np.median(np.diff(np.unique(records.times))))


def check_periods(problem: FitProblem, method: str, bearing: float | None) -> None:
    model = problem.free.model
    if not isinstance(answers := answers_of(model), PeriodicAnswers):
        return
    if answers.has_fat_tail:
        raise InputError(
            "with seasons, patches or generations, a kernel with a fat tail cannot be fitted. Give it a thinner one."
        )
    if has_patches(model) and (method != "speed" or (problem.seen.plane and bearing is None)):
        raise InputError(
            "patches repeat along x, and only the mean speed of a straight front across them is fitted. Give "
            "--method speed with --bearing 90 or 270; or to fit arrivals, draw the habitat in a --scenario."
        )
    if method == "speed":
        count, what = _periods_seen(problem)
        if count < 1:
            remedy = "Use --method arrivals." if what == "seasons" else "Give records that reach further."
            raise InputError(
                f"the records span {count:.2g} of a period of the {what}, and show no mean speed. {remedy}"
            )
    elif model.next:
        raise origin_of(model).error("next", "", f"arrivals are not fitted for a model in generations. {_BY_SPEED}.")
    elif np.diff(np.unique(problem.records.times)).min() * problem.units.time >= _COARSEST * season_length(model):
        raise InputError(f"the times in the table are too coarse to show the seasons. {_BY_SPEED}.")


def _periods_seen(problem: FitProblem) -> tuple[float, str]:
    """The fewest of any kind, and which."""
    periods, records, counts = periods_of(problem.free.model), problem.records, list[tuple[float, str]]()
    duration = float(np.ptp(records.times)) * problem.units.time
    if periods.time or periods.generations:
        what = "generations" if periods.generations else "seasons"
        counts.append((duration / (periods.time.length if periods.time else 1.0), what))
    if periods.space:
        counts.append((duration * problem.measured()[0] / periods.space.length, "patches"))
    return min(counts, default=(math.inf, ""))


def spurt_bias(problem: FitProblem) -> tuple[float, list[str]]:
    """The share by which a line through a front's spurts can miss its mean speed, with a warning if that matters.

    A line through N whole steps of a staircase has 1 - 1/N^2 of its slope.
    """
    count, what = _periods_seen(problem) if may_repeat(problem.free.model) else (math.inf, "")
    if (bias := min(count**-2, 0.9)) < _NOTABLE:
        return bias, []
    warning = f"The records span only {count:.1f} periods of the {what}, so the mean speed may be off by {bias:.0%}."
    return bias, [f"{warning} --method arrivals follows the seasons." if what == "seasons" else warning]


class Calendar(NamedTuple):
    """The model's t is 0 at the time `zero` of the table, as the `note` says."""

    zero: float
    note: str


def calendar_of(records: Records) -> Calendar:
    """Counting from the records' own year keeps a period of 365 days in step with the calendar."""
    clock, first = records.clock, float(records.times.min())
    if clock.is_date:
        new_year = np.datetime64(math.floor(first * clock.scale + 0.5), "D").astype("datetime64[Y]")
        zero, year = float(new_year.astype("datetime64[D]").astype(int)) / clock.scale, str(new_year)
    elif known_unit("time", clock.unit or "") == "year" and first >= _CALENDAR_YEAR:
        zero, year = float(math.floor(first)), str(math.floor(first))
    else:
        return Calendar(0.0, "The seasons follow the table's times: the model's t is 0 where they are 0.")
    return Calendar(zero, f"The seasons follow the dates: the model's t is 0 on 1 January {year}.")


class LateStart:
    """A seasonal model whose t counts from a later time, since every run starts at t = 0.

    That time is a further parameter, so that all runs share their code.
    """

    def __init__(self, model: Model) -> None:
        system, averaged, start = system_of(model), periods_of(model).averaged, sp.Symbol("start")
        self._name = "start_of_run"
        while system.scope.knows(name_key(self._name)):
            self._name += "_"
        # The averaged model has a parameter for each part that varies, and each becomes that part again.
        means = [name for name in averaged.parameters if name not in model.parameters]
        parts = (part.expression.xreplace({T: T + start}) for part in forcing_of(model).parts)
        varying = {name: as_text(system, part, {start: self._name}) for name, part in zip(means, parts, strict=True)}
        self._model = with_entries(
            averaged,
            origin_of(model),
            parameters={**model.parameters, self._name: 0.0},
            definitions={**averaged.definitions, **varying},
            period=dict(model.period),
        )

    def at(self, model: Model, time: float) -> Model:
        """With the values and the bearing of this model."""
        return facing(self._model, bearing_of(model)).with_parameters({**model.parameters, self._name: time})
