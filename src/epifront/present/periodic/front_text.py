"""A front's speed through its period, and what the averaged model would have claimed, in words."""

import numpy as np

from epifront.model.model import Model
from epifront.periodic.periods import periods_of
from epifront.present.numbers import Units, number, state
from epifront.present.periodic.analysis_text import known_digits
from epifront.present.periodic.kinds import has_sides, shown_course
from epifront.present.periodic.words import averaged_over, moment, period_name, period_rows, spells
from epifront.waves.periodic.profile import PeriodicWave
from epifront.waves.periodic.recording import Course
from epifront.waves.result import Front

_MOST_GENERATIONS_LISTED = 8


def behind(densities: dict[str, float] | None) -> str:
    return state(densities) if densities else "not known: the wake was not followed to a lasting state"


def extent(wave: PeriodicWave, name: str) -> str:
    """Of one compartment, to the digits that the profile has."""
    digits = known_digits(wave.error / 10)
    least = wave.min[name] if wave.min[name] > wave.error * wave.max[name] else 0.0
    shape = "monotone" if wave.monotone[name] else "not monotone"
    return f"from {number(least, digits)} to {number(wave.max[name], digits)}; {shape}"


def profile_note(model: Model, wave: PeriodicWave) -> str:
    periods, units = periods_of(model), Units(model)
    if not (wave.speed or periods.time):
        span = "which stays as it is"
    elif periods.generations and not periods.time:
        span = "in one generation and the next"
    else:
        span = f"over {units.duration(wave.duration, 4)}"
        span += "" if periods.time else ", in which it crosses one period of the patches"
    scope = "It covers only a stretch around the front, and its tails and turning points are not listed."
    return f"The profile is the shape U(t, z), {span}. {scope}"


def averaged_speed(model: Model, front: Front) -> str:
    """To four digits, since it comes from a brief search."""
    if front.averaged_speed is None:
        return {"none": "no front", "accelerating": "an accelerating front"}.get(front.averaged_kind or "", "not known")
    speed = f"{number(front.averaged_speed)} {Units(model).speed}"
    return f"{speed}, {front.averaged_kind}" if front.averaged_kind else f"at least {speed}"


def averaging_sentences(model: Model, front: Front) -> list[str]:
    own, averaged, lead = front.speed, front.averaged_speed, "Averaging the rates would claim"
    if averaged is None:
        is_news = front.averaged_kind == "none" and own is not None
        return [f"{lead} that there is no front."] if is_news else []
    if number(averaged) == number(own):
        return ["Averaging the rates gives the same speed."]
    speed = f"{number(abs(averaged))} {Units(model).speed}"
    if not front.averaged_kind:
        return [f"{lead} {speed} or more."] if averaged > 0 else []
    if averaged <= 0:
        return [f"{lead} a retreat at {speed}." if averaged else f"{lead} a standstill."]
    if not (front.kind and own and own > 0):
        return [f"{lead} an advance at {speed}."]
    gap = averaged / own - 1
    return [f"{lead} {speed}, {number(100 * abs(gap), 2)}% too {'fast' if gap > 0 else 'slow'}."]


def _varies(course: Course) -> bool:
    return bool(np.ptp(course.speeds) > 2 * course.error)


def _never_repeats(model: Model) -> bool:
    periods = periods_of(model)
    return bool(periods.space and (periods.time or periods.generations))


def advancing(model: Model, course: Course) -> list[tuple[float, float]]:
    """The spans of a period of seasons in which it gains ground. An end may lie in the next period."""
    times, length = np.array(course.times), course.times[-1]
    # Where patches make each period differ, the error says how much, and not whether this one gained ground.
    gains = np.array(course.speeds) - (0.0 if _never_repeats(model) else course.error)
    ahead = gains > 0
    if ahead.all() or not ahead.any():
        return [(0.0, length)] if ahead.all() else []

    def change(k: int) -> float:
        offset = 0.0 if model.next else gains[k - 1] / (gains[k - 1] - gains[k]) - 0.5
        return float((times[k] + offset * times[1]) % length)

    starts = sorted(map(change, np.flatnonzero(ahead & ~np.roll(ahead, 1)).tolist()))
    ends = np.array([change(k) for k in np.flatnonzero(~ahead & np.roll(ahead, 1)).tolist()])
    return [(start, start + float(((ends - start) % length).min())) for start in starts]


def speed_range(model: Model, course: Course) -> str:
    speeds, unit = course.speeds, Units(model).speed
    if model.next and len(speeds) <= _MOST_GENERATIONS_LISTED:
        text = f"{', '.join(number(speed, 3) for speed in speeds)} {unit}, step by step"
    else:
        text = f"from {number(min(speeds), 3)} to {number(max(speeds), 3)} {unit}"
    if _never_repeats(model):
        return f"{text}, in one period; the next differs by up to {number(course.error, 1)}"
    last_digit = 10.0 ** (np.floor(np.log10(np.abs(speeds).max() or 1.0)) - 2)
    return f"{text}, each ± {number(max(course.error, last_digit), 1)}"


def course_sentences(model: Model, front: Front) -> list[str]:
    course, unit = shown_course(front.through_period), Units(model).speed
    if not course or not (_varies(course) or _never_repeats(model)):
        return []
    least, most = (number(extreme(course.speeds), 2) for extreme in (min, max))
    subject = f"the front along the bearing {front.bearing:g}" if has_sides(model) else "the front"
    if not periods_of(model).time:
        return [f"As {subject} crosses the patches, its speed runs from {least} to {most} {unit}."]
    name, spans = period_name(model), advancing(model, course)
    lead = f"In the one {name} that was followed, {subject}" if _never_repeats(model) else subject.capitalize()
    if not spans:
        return [f"{lead} advances at no time of the {name}."]
    quickest = int(np.argmax(course.speeds))
    if model.next:
        peak = f"in the step from {moment(model, course.times[quickest])}"
    else:
        peak = f"around {moment(model, (course.times[quickest] + course.times[quickest + 1]) / 2, 2)}"
    if spans == [(0.0, course.times[-1])]:
        return [f"{lead} advances all through the {name}, at {least} to {most} {unit}, and fastest {peak}."]
    timing = spells(model, spans) if model.next else f"roughly {spells(model, spans, 2)}"
    rest = "its edge falls back" if min(course.speeds) < -course.error else "it all but stands still"
    return [f"{lead} advances {timing}, and fastest {peak}, at {most} {unit}. For the rest of the {name} {rest}."]


def course_rows(model: Model, course: Course | None) -> list[tuple[str, str]]:
    label = f"Through the {period_name(model) if periods_of(model).time else 'patches'}"
    if course and not shown_course(course):
        return [(label, "not given: with generations it differs from step to step, and never repeats")]
    return [(label, speed_range(model, course))] if course else []


def speed_rows(model: Model, front: Front) -> list[tuple[str, str]]:
    """Of a model with seasons or patches."""
    averaged = ("Averaged model", averaged_speed(model, front))
    return [*period_rows(model), *course_rows(model, front.through_period), averaged]


def means_note(model: Model, course: Course | None) -> str:
    note = f"Speeds and states are means over {averaged_over(model)}."
    return f"{note} {place_note(model, course)}" if course and shown_course(course) else note


def place_note(model: Model, course: Course) -> str:
    steps = "" if model.next else f" Each of its speeds is a mean over one of {len(course.speeds)} equal intervals."
    return (
        "Within a period, the front's place is where infection falls to half of the least peak that it has, close "
        f"behind the front, in that period.{steps}"
    )
