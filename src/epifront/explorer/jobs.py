"""What each lane computes. Answers come in stages, the quickest first, and stop when they are no longer wanted."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

import epifront as ef
from epifront.codegen.numerics import Numerics
from epifront.explorer import animations, downloads, measures, own_start, periodic, run_options
from epifront.explorer.advice import on_the_page
from epifront.explorer.charts import chart
from epifront.explorer.profiles import profile_panel
from epifront.explorer.typeset import typeset
from epifront.local.analysis import initial_growth
from epifront.local.dynamics import local_dynamics
from epifront.local.kernel_shapes import has_two_bearings, may_drift
from epifront.local.next_generation import reproduction
from epifront.model.editing import with_values_of
from epifront.model.model import DEFAULT_BEARING, facing
from epifront.periodic.dynamics import is_periodic, steady_form
from epifront.present.answer import answer
from epifront.present.distribution_figures import distribution_panels
from epifront.present.findings import Findings
from epifront.present.local_figures import analysis_panel, linear_panel
from epifront.present.numbers import Units, number
from epifront.present.outline_figure import outline_panel
from epifront.present.periodic import kinds, states
from epifront.present.records import plain_data
from epifront.present.wave_text import front_speed
from epifront.serial import serial_and_silent
from epifront.studies.signed import signed_parameters, signed_units
from epifront.waves.long_jumps import Acceleration
from epifront.waves.outline import edges_suffice, outline
from epifront.waves.result import Front

Answer = dict[str, Any]
Check = Callable[[], bool]
# Enough to wash a pulled front away.
_SPAN_IN_UNITS = 5
_EVER_FASTER = ["rising", "without limit"]
_parsed = lru_cache(maxsize=4)(ef.loads)


class Replaced(Exception):
    pass


class Worker:
    """It keeps the last front, from which the next one starts."""

    def __init__(self) -> None:
        self._front: Front | None = None

    def answers(self, lane: str, request: Answer, is_replaced: Check) -> Iterator[Answer]:
        kind = "fault"
        try:
            model = _parsed(request["text"]).with_parameters(request["values"])
            model = _turned(model, request.get("bearing", DEFAULT_BEARING))
            kind = "error"
            with serial_and_silent():
                for found in getattr(self, lane)(model, request, is_replaced):
                    yield _with_page_advice(plain_data(found))
        except Replaced:
            return
        except Exception as error:
            message = (
                on_the_page(str(error)) if isinstance(error, ef.EpifrontError) else f"An internal fault: {error!r}"
            )
            line = re.match(r"(?:the model, )?line (\d+)", message)
            yield {"kind": kind, "message": message.removeprefix("the model, "), "line": line and int(line[1])}

    def linear(self, model: ef.Model, request: Answer, is_replaced: Check) -> Iterator[Answer]:
        text, units = with_values_of(model, request["text"]), Units(model)
        controls: Answer = {"parameters": list(model.parameters.items()), "signed": _spans(request["text"])}
        controls |= {"whole": periodic.whole_parameters(model)}
        parts = {"drifts": may_drift(model) or kinds.is_lopsided(model), "outlined": kinds.is_outlined(model)}
        parts |= {"turns": kinds.has_sides(model), "two_bearings": _faces_along_x(model)}
        parts |= {"periodic": bool(kinds.periods_in(model)), "averaged": kinds.is_averaged(model)}
        yield {"kind": "model", "name": model.name, "text": text} | parts | controls | _of_text(request["text"])
        yield {"kind": "distributions", "panels": _distributions(model)}
        linear = ef.linear_speed(model)
        tile = [number(linear.speed), units.speed if linear.speed or linear.decay_rate else linear.reason or ""]
        if is_periodic(model):
            yield from periodic.linear_answers(model, tile, is_replaced)
            return
        dynamics = local_dynamics(steady_form(model))
        growth = initial_growth(dynamics)
        yield {
            "kind": "linear",
            "R0": number(reproduction(dynamics.numerics, dynamics.free).value),
            "growth": [number(growth.root.real if growth else None), units.rate],
            "linear": tile,
            "dispersion": chart(linear_panel(model, 48 if model.kernels else 24)),
        }

    def front(self, model: ef.Model, request: Answer, _: Check) -> Iterator[Answer]:
        if is_periodic(model):
            linear = ef.linear_speed(model)
            if (linear.speed or 0) > 0:
                yield periodic.lower_bound(model, linear)
            else:
                yield _described(Findings(model, linear=linear, front=ef.find_front(model)))
            return
        self._front = ef.find_front(model, near=None if request.get("afresh") else self._front)
        # The wake was cut short, so what the notes say of it is not about the model.
        front = replace(self._front, notes=[]) if self._front.kind and self._front.fronts else self._front
        yield _described(Findings(model, linear=ef.linear_speed(model), front=front))

    def search(self, model: ef.Model, _: Answer, is_replaced: Check) -> Iterator[Answer]:
        """A front that is carried along could hide a faster one, so the full search has the last word."""
        findings = Findings(model, linear=ef.linear_speed(model), front=(front := ef.find_front(model)))
        analysis = ef.analyze(model)
        yield _described(findings) | {"warnings": answer(replace(findings, analysis=analysis)).warnings}
        yield periodic.course(model, front, analysis) if is_periodic(model) else {"kind": "course"}
        if not is_replaced():
            # It is the same for every bearing, and so is kept while that turns.
            found = _outline(facing(model, 0), edges_suffice(model, front)) if kinds.is_outlined(model) else {"why": ""}
            yield {"kind": "outline"} | found

    def picture(self, model: ef.Model, request: Answer, is_replaced: Check) -> Iterator[Answer]:
        def progress(*_: Any) -> None:
            if is_replaced():
                raise Replaced

        try:
            heading = states.TITLES[states.states_kind(model)] if is_periodic(model) else "Phase portrait"
            yield {"kind": "phase", "heading": heading, "phase": chart(analysis_panel(model, ef.analyze(model)))}
        except ef.EpifrontError as error:
            yield {"kind": "phase", "phase": None, "why": str(error)}
        progress()
        yield {"kind": "film"} | animations.film(model, run_options.plan(model, request), progress)

    def file(self, model: ef.Model, request: Answer, _: Check) -> Iterator[Answer]:
        yield {"kind": "file"} | downloads.download(model, request)


def _with_page_advice(found: Answer) -> Answer:
    reworded: Answer = {key: on_the_page(found[key]) for key in ("sentences", "why", "why_no_speeds") if found.get(key)}
    if "warnings" in found:
        reworded["warnings"] = [on_the_page(warning) for warning in found["warnings"]]
    return found | reworded


def _turned(model: ef.Model, bearing: float) -> ef.Model:
    """The page keeps its bearing while it shows a model to which that means nothing, or only east or west."""
    if _faces_along_x(model):
        return facing(model, 270 if bearing % 360 > 180 else 90)
    return facing(model, bearing if kinds.has_sides(model) else None)


def _faces_along_x(model: ef.Model) -> bool:
    """Whether the bearing is a choice of east or west."""
    return has_two_bearings(model) or (kinds.has_patches(model) and kinds.has_sides(model))


@lru_cache(maxsize=4)
def _of_text(text: str) -> Answer:
    """What no slider changes."""
    model = _parsed(text)
    barrier = {"can_be_blocked": measures.can_be_blocked(model), "unblocked": measures.unblocked(model)}
    return typeset(model) | barrier | {"needs_plane": own_start.needs_plane(model)}


@lru_cache(maxsize=4)
def _spans(text: str) -> list[tuple[str, float]]:
    """How far to either side of zero the slider of each velocity, cross diffusion and kernel's offset should reach."""
    model = _parsed(text)
    try:
        units = signed_units(model)
    except ef.EpifrontError:
        units = dict.fromkeys(signed_parameters(model), 0.0)
    return [(name, max(_SPAN_IN_UNITS * unit, 2 * abs(model.parameters[name])) or 10.0) for name, unit in units.items()]


@lru_cache(maxsize=4)
def _outline(model: ef.Model, of_edges: bool) -> Answer:
    try:
        found = outline(model, of_edges)
    except ef.EpifrontError as error:
        return {"outline": None, "why": f"There is no outline: {error}"}
    if not found.x:
        return {"outline": None, "why": "There is no outline: an outbreak shrinks."}
    return {"outline": chart(outline_panel(model, found))}


def _distributions(model: ef.Model) -> list[Answer]:
    numerics = Numerics(model)
    return [
        chart(panel) | {"heading": "Delay" if entry.is_delay else "Kernel"}
        for entry, panel in zip(numerics.system.distributions, distribution_panels(numerics), strict=False)
    ]


def _shown_speed(speed: float | None, error: float | None) -> str:
    return number(0.0 if speed and abs(speed) <= (error or 0) else speed)


def _opposite(front: Front, units: Units) -> list[str]:
    if front.opposite_kind == "accelerating":
        return _EVER_FASTER
    if front.opposite_speed is None:
        return ["none" if front.opposite_kind else "not known", ""]
    shown = _shown_speed(front.opposite_speed, front.opposite_speed_error)
    return [shown if front.opposite_kind else f"at least {shown}", units.speed]


def _law(acceleration: Acceleration, units: Units) -> str:
    if acceleration.rate:
        return f"its reach doubles every {units.duration(np.log(2) / acceleration.rate)}"
    return "more slowly than exponentially"


def _described(findings: Findings) -> Answer:
    front, words, units = findings.front, answer(findings), Units(findings.model)
    assert front
    speed = front_speed(front) if front.lower_bound else _shown_speed(front.speed, front.speed_error)
    remarks = [words for words, holds in (("sharp edge", front.sharp), ("washed away", front.washed_away)) if holds]
    shown, why = [speed, units.speed], "This front has a speed, but no profile."
    if front.acceleration:
        shown, why = _EVER_FASTER, "An accelerating front keeps no shape: it grows ever flatter. See the simulation."
        remarks.append(_law(front.acceleration, units))
    elif front.speed is None:
        shown, why = [speed, ""], "There is no front to draw."
    has_profile = bool(front.fronts and front.kind) and not is_periodic(findings.model)
    return {
        "kind": "front",
        "headline": words.headline,
        "sentences": " ".join(words.sentences),
        "speed": shown,
        "opposite": _opposite(front, units),
        "averaged": periodic.averaged_tile(findings.model, front),
        "front": [front.kind or "not settled", ", ".join(remarks)],
        "why": why,
        "profile": chart(profile_panel(findings.model, front.profile)) if has_profile else None,
    }
