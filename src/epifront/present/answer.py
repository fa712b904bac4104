"""The answer in plain words: does it spread, and how fast?"""

import math
from dataclasses import dataclass

from epifront.errors import BlowUpError
from epifront.local.analysis import safety_warnings
from epifront.local.directions import is_directed
from epifront.present.findings import Findings
from epifront.present.numbers import Units, number, state, with_error
from epifront.present.periodic.analysis_text import growth_sentences
from epifront.present.periodic.front_text import averaging_sentences, course_sentences
from epifront.present.periodic.kinds import has_patches, is_averaged, is_lopsided
from epifront.present.text import Page
from epifront.waves.result import Front
from epifront.waves.verification import compared

# A simulated speed that is less certain than this is shown with its error, and confirms nothing.
_VAGUE = 0.02
_COMPASS = {0.0: "north", 90.0: "east", 180.0: "south", 270.0: "west"}


@dataclass(frozen=True)
class Answer:
    headline: str
    sentences: list[str]
    warnings: list[str]


def simulated_speed(findings: Findings) -> tuple[float, float] | None:
    run, name = findings.run, "opposite_front_speed" if findings.is_opposite_in_run else "front_speed"
    return None if run is None or math.isnan(run.attrs[name]) else (run.attrs[name], run.attrs[f"{name}_error"])


def answer(findings: Findings) -> Answer:
    sentences = [*_speed(findings), *_simulation(findings), *_growth(findings), *_aftermath(findings)]
    return Answer(_headline(findings), sentences, _warnings(findings))


def answer_text(findings: Findings, *rows: tuple[str, str]) -> Page:
    words = answer(findings)
    notes = [" ".join(words.sentences), *(f"Warning: {warning}" for warning in words.warnings)]
    notes += [f"Left out ({part}): {error}" for part, error in findings.failures.items()]
    return Page(findings.model.name, [("Answer", words.headline), *rows], notes)


def _headline(findings: Findings) -> str:
    units, front, measured = Units(findings.model), findings.front, simulated_speed(findings)
    needs_size = (
        findings.analysis.equilibria[0].stable if findings.analysis else bool(front and front.kind == "bistable")
    )
    if front and front.kind == "accelerating":
        return "The disease spreads ever faster, by rare long jumps, and has no steady speed."
    if front and not front.steady and not (measured and measured[1] < _VAGUE * abs(measured[0])):
        return f"The disease spreads unsteadily; a steady front would move at {number(front.speed, 3)} {units.speed}."
    mean = " on average" if is_averaged(findings.model) else ""
    has_sides = is_directed(findings.model) or (is_lopsided(findings.model) and bool(front and _sides_differ(front)))
    if front and front.kind == "pinned" and has_patches(findings.model) and not _sides_differ(front):
        return "The patches block the disease: once established, it neither advances nor retreats."
    if front and front.kind and front.speed is not None and has_sides and _gains_ground(front):
        return _with_drift(front, units, needs_size, is_averaged(findings.model))
    if front and front.kind and front.speed is not None and front.speed > 0 > front.speed + (front.opposite_speed or 0):
        return "The disease does not spread: an infected region is carried along, and shrinks as it goes."
    if front and front.kind and front.steady and front.speed is not None:
        speed_text = f"{number(abs(front.speed))} {units.speed}{mean}"
        return _spreads(front.speed, front.speed_error or 0, speed_text, needs_size)
    if measured and measured[1] < _VAGUE * abs(measured[0]):
        return _spreads(*measured, f"about {number(abs(measured[0]), 3)} {units.speed}{mean}", needs_size)
    if front and front.kind == "none":
        if not findings.linear or findings.linear.speed is None:
            return "The disease does not spread."
        return "The disease takes hold where it is introduced, but it cannot move."
    if findings.linear and (findings.linear.speed or 0) > 0:
        return f"The disease spreads, at {number(findings.linear.speed, 3)} {units.speed} or faster."
    if measured and abs(measured[0]) > measured[1]:
        return _spreads(*measured, f"roughly {with_error(abs(measured[0]), measured[1])} {units.speed}", needs_size)
    return "No steady speed of spread could be determined."


def _sides_differ(front: Front) -> bool:
    return front.opposite_speed is not None and number(front.opposite_speed, 3) != number(front.speed, 3)


def _gains_ground(front: Front) -> bool:
    """Whether the outbreak widens along the bearing, or may, since the other edge is not known."""
    return front.steady and (front.speed or 0) + (front.opposite_speed or 0) >= 0


def _with_drift(front: Front, units: Units, needs_size: bool, is_mean: bool) -> str:
    def edge(speed: float, bearing: float, kind: str | None) -> str:
        which = f"{_COMPASS[bearing]} edge" if bearing in _COMPASS else f"edge on the bearing {bearing:g}"
        if kind == "pinned":
            return f"its {which} is blocked"
        return f"its {which} {'advances' if speed >= 0 else 'retreats'} at {number(abs(speed))} {units.speed}"

    edges = [edge(front.speed or 0, front.bearing, front.kind)]
    if front.opposite_kind and front.opposite_speed is not None:
        edges.append(edge(front.opposite_speed, (front.bearing + 180) % 360, front.opposite_kind))
    subject = "A small outbreak dies out, but a large one" if needs_size else "The disease"
    fate = "grows but is washed away" if front.washed_away else "spreads"
    return f"{subject} {fate}: {', and '.join(edges)}{', on average' if is_mean else ''}."


def _spreads(speed: float, error: float, speed_text: str, needs_size: bool) -> str:
    if abs(speed) <= error:
        return "Once established, the disease neither advances nor retreats."
    if speed < 0:
        return f"The disease does not spread: the edge of an infected region retreats at {speed_text}."
    return (
        f"A small outbreak dies out, but a large one spreads, at {speed_text}."
        if needs_size
        else f"The disease spreads, at {speed_text}."
    )


def _speed(findings: Findings) -> list[str]:
    """The true speed against the linear one, and why they differ."""
    front, units = findings.front, Units(findings.model)
    if front is None:
        return []
    linear = f"The linear speed is {number(front.linear_speed)} {units.speed}."
    lead = [f"The front is {front.kind}."] if front.kind in ("pulled", "pushed", "bistable") else []
    if front.linear_speed is not None and front.kind == "pushed":
        lead.append(linear)
    if not is_averaged(findings.model):
        return lead + front.notes
    return [*course_sentences(findings.model, front), *averaging_sentences(findings.model, front), *lead, *front.notes]


def _simulation(findings: Findings) -> list[str]:
    measured, front = simulated_speed(findings), findings.front
    if not measured:
        return []
    found = f"A simulation gives {with_error(*measured)} {Units(findings.model).speed}"
    if findings.run is not None and findings.run.attrs.get("stands_still"):
        return ["In a simulation the front stands still."]
    if measured[1] > _VAGUE * abs(measured[0]):
        return [f"{found}, which has not settled."]
    if front and front.kind and findings.run is not None and compared(front, findings.run).agrees:
        return [f"{found}, which agrees."]
    return [f"{found}."]


def _growth(findings: Findings) -> list[str]:
    analysis, units, sentences = findings.analysis, Units(findings.model), []
    if analysis and is_averaged(findings.model):
        sentences += growth_sentences(findings.model, analysis)
    elif analysis and analysis.R0 is not None:
        sentences.append(f"The basic reproduction number R0 is {number(analysis.R0, 3)}.")
    if analysis and analysis.growth_rate and abs(analysis.growth_rate) > (analysis.growth_rate_error or 0):
        change = "doubles" if analysis.growth_rate > 0 else "halves"
        time = units.duration(math.log(2) / abs(analysis.growth_rate))
        mean = ", on average" if analysis.growing_seasons is not None else ""
        sentences.append(f"While it is rare, infection {change} every {time}{mean}.")
    return sentences


def _aftermath(findings: Findings) -> list[str]:
    front = findings.front
    if not front or not front.behind or len(front.behind) > 6 or (front.speed or 0) + (front.opposite_speed or 0) <= 0:
        return []
    if not any(front.behind[name] for name in findings.model.infected):
        return [f"The epidemic passes, and leaves {state(front.behind, 3)}."]
    return [f"The {'mean ' if is_averaged(findings.model) else ''}state behind the front is {state(front.behind, 3)}."]


def _warnings(findings: Findings) -> list[str]:
    """What a reader must know before trusting the headline."""
    front, analysis, run = findings.front, findings.analysis, findings.run
    warnings = list(safety_warnings(analysis)) if analysis else []
    if isinstance(failure := findings.failures.get("simulation"), BlowUpError):
        warnings.append(f"The simulation ends in a {failure}")
    if front and run is not None and compared(front, run).agrees is False:
        warnings.append(
            "The simulated speed differs from the computed one by more than their errors. A short run, or another "
            "introduction, can show another front; otherwise trust neither."
        )
    if findings.spectrum and not findings.spectrum.stable:
        warnings.append(findings.spectrum.verdict)
    return warnings
