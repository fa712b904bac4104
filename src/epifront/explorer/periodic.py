"""The answers that differ for a model with seasons, patches or generations."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from epifront.explorer.charts import chart
from epifront.explorer.profiles import phase_panels
from epifront.local.analysis import Analysis
from epifront.model.model import Model, system_of
from epifront.periodic.dynamics import periodic_dynamics
from epifront.periodic.reproduction import reproduction_number
from epifront.present.answer import answer
from epifront.present.findings import Findings
from epifront.present.numbers import Units, number
from epifront.present.periodic.dispersion import periodic_edge_panel
from epifront.present.periodic.front_figures import course_panels, phases_of
from epifront.present.periodic.kinds import periodic_wave
from epifront.waves.linear import LinearSpeed
from epifront.waves.result import Front

Answer = dict[str, Any]
_POINTS_ON_CURVE, _POINTS_ON_SHAPE = 14, 300


def whole_parameters(model: Model) -> list[str]:
    """Those that count generations, as a period or a delay."""
    system = system_of(model)
    counts = [system.periods.get("t"), *(lag.delay for lag in system.lags)] if model.next else []
    return [name for name, symbol in zip(model.parameters, system.parameters, strict=True) if symbol in counts]


def linear_answers(model: Model, tile: list[str], is_replaced: Callable[[], bool]) -> Iterator[Answer]:
    """The numbers, and then with the dispersion curve, which takes as long again. `tile` is the linear speed's."""
    dynamics = periodic_dynamics(model)
    found, growth = reproduction_number(dynamics), dynamics.growth.value
    numbers = {
        "kind": "linear",
        "R0": number(None if isinstance(found, str) else found[0]),
        "growth": [number(growth if dynamics.is_linear_when_rare and np.isfinite(growth) else None), Units(model).rate],
        "linear": tile,
    }
    yield numbers
    if not is_replaced():
        panel = periodic_edge_panel(model, _POINTS_ON_CURVE)
        yield numbers | {"dispersion": chart(panel) if panel.lines else None, "why": f"{panel.title}."}


def lower_bound(model: Model, linear: LinearSpeed) -> Answer:
    """What is known of the front while a slider moves, since the true one can take seconds."""
    return {
        "kind": "front",
        "headline": answer(Findings(model, linear=linear)).headline,
        "sentences": "That is its linear speed. The front itself is followed once the values rest.",
        "speed": [f"at least {number(linear.speed)}", Units(model).speed],
    }


def averaged_tile(model: Model, front: Front) -> list[str]:
    if front.averaged_speed is None:
        return [{"none": "none", "accelerating": "rising"}.get(front.averaged_kind or "", "not known"), ""]
    return [f"{'' if front.averaged_kind else 'at least '}{number(front.averaged_speed)}", Units(model).speed]


def course(model: Model, front: Front, analysis: Analysis) -> Answer:
    """Its shape at each phase, and its speed through the period."""
    if not (wave := periodic_wave(front)):
        why = "There is no front to draw." if front.speed is None else "This front has a speed, but no profile."
        return {"kind": "course", "why": why}
    phases, panels = phases_of(model, wave.profile), course_panels(model, wave, front.averaged_speed, analysis)
    return {
        "kind": "course",
        "shapes": [chart(panel, _POINTS_ON_SHAPE) for panel in phase_panels(model, phases)],
        "labels": [f"t = {number(time, 3)} ({Units(model).time})" for time in phases.times],
        "speeds": chart(panels[0]) | {"title": ""} if panels else None,
        "why_no_speeds": "Its step differs from one generation to the next."
        if wave.speed
        else "The front stands still.",
    }
