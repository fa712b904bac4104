"""Upper and lower solutions as text for a person."""

import math
from typing import TYPE_CHECKING

from epifront.errors import offer
from epifront.model.model import Model
from epifront.present.numbers import Units, number
from epifront.present.text import Page

if TYPE_CHECKING:
    from epifront.waves.bounds.inequalities import Failure
    from epifront.waves.bounds.result import Bounds

_MOST_FAILURES = 12
_WHAT = {
    "inequality": "breaks its inequality",
    "corner": "bends the wrong way at its corner",
    "continuity": "jumps",
    "order": "lies above the upper one",
    "limit": "does not tend to the disease-free state",
}


def failure_text(failure: "Failure") -> str:
    start, end = (
        number(z) if math.isfinite(z) else "-infinity" if z < 0 else "infinity" for z in (failure.start, failure.end)
    )
    where = f"at z = {start}" if failure.start == failure.end else f"for z from {start} to {end}"
    return (
        f"the {failure.side} {failure.compartment} {_WHAT[failure.condition]} "
        f"{where}, by up to {number(failure.excess, 2)}"
    )


def iteration_text(bounds: "Bounds") -> str:
    iteration = bounds.iteration
    steps, gap = f"{iteration.steps} steps", number(iteration.gap, 2)
    if not iteration.stay_ordered:
        return f"the sequences cross or diverge, and do not close ({steps})"
    if iteration.closes:
        return f"the sequences close, to {gap} of the range in {steps}"
    if iteration.closes is None and not bounds.bounded:
        return (
            f"the sequences agree up to z = {number(iteration.closed_until, 3)}; beyond "
            "that, the unbounded function holds them apart"
        )
    state = "do not close" if iteration.closes is False else "have not settled"
    return (
        f"the sequences {state} after {steps}: they agree up to z = "
        f"{number(iteration.closed_until, 3)}, and then differ by up to {gap} of the range"
    )


def signs_text(bounds: "Bounds", name: str) -> str:
    groups = {
        word: [v for v, s in bounds.signs[name].items() if s == sign] for word, sign in (("rises", 1), ("falls", -1))
    }
    return "; ".join(f"{word} with {', '.join(found)}" for word, found in groups.items() if found) or "no couplings"


def bounds_text(model: Model, bounds: "Bounds") -> Page:
    rows = [("Speed", f"{number(bounds.speed, 7)} {Units(model).speed}")]
    for name in model.compartments:
        rows += [(name, f"{signs_text(bounds, name)}; beta = {number(bounds.beta[name])}")]
        rows += [("  upper", bounds.upper[name]), ("  lower", bounds.lower[name])]
    rows.append(("Check", "the inequalities, corners, order and limit ahead all hold" if bounds.valid else "FAILS:"))
    rows += [("", failure_text(failure)) for failure in bounds.failures[:_MOST_FAILURES]]
    if len(bounds.failures) > _MOST_FAILURES:
        rows.append(
            ("", f"and {len(bounds.failures) - _MOST_FAILURES} more; see {'--json' if offer() else 'its failures'}")
        )
    rows.append(("Iteration", iteration_text(bounds)))
    if (outside := bounds.iteration.profile_outside) is not None:
        rows.append(("Profile", f"lies outside the last iterates by at most {number(outside, 1)} of the range"))
    return Page(model.name, rows, [" ".join(bounds.notes)])
