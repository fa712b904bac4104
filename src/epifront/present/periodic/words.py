"""The period, and times within it, in the model's own units."""

from collections.abc import Sequence

from epifront.model.model import Model
from epifront.periodic.periods import periods_of
from epifront.present.numbers import Units, number
from epifront.units import conversion

# A period within this share of a year is called one, as 52 weeks or 360 days are.
_NEARLY = 0.02
_COUNTED = ("hour", "day", "week", "month", "generation")
_MOST_SPELLS = 4


def period_name(model: Model) -> str:
    seasons, years = periods_of(model).time, conversion("time", model.units.get("time"), "year")
    return "year" if seasons and years and abs(seasons.length * years - 1) < _NEARLY else "period"


def period_rows(model: Model) -> list[tuple[str, str]]:
    periods, units, rows = periods_of(model), Units(model), []
    if periods.time:
        rows.append(("Period", units.duration(periods.time.length, 7)))
    if periods.space:
        rows.append(("Patches", f"repeat every {units.distance(periods.space.length, 7)}"))
    return rows


def averaged_over(model: Model) -> str:
    periods = periods_of(model)
    parts = {f"the {period_name(model)}": periods.time, "the patches": periods.space}
    return " and ".join(words for words, period in parts.items() if period)


def moment(model: Model, time: float, digits: int = 3) -> str:
    unit = Units(model).time
    return f"{unit if unit in _COUNTED else 't ='} {number(time, digits)}"


def spells(model: Model, spans: Sequence[tuple[float, float]], digits: int = 3) -> str:
    """Each span has a start and an end, which may lie in the next period."""
    seasons, name = periods_of(model).time, period_name(model)
    assert seasons

    def spell(start: float, end: float) -> str:
        if model.next and end - start == 1:
            return f"in the step from {moment(model, start, digits)}"
        later = f" of the next {name}" if end > seasons.length else ""
        return f"from {moment(model, start, digits)} to {moment(model, end % seasons.length or end, digits)}{later}"

    listed = [spell(*span) for span in spans[:_MOST_SPELLS]]
    if len(spans) > _MOST_SPELLS:
        listed.append(f"in {len(spans) - _MOST_SPELLS} more spells")
    return " and ".join(listed) if len(listed) < 3 else f"{', '.join(listed[:-1])} and {listed[-1]}"


def when(model: Model, spans: Sequence[tuple[float, float]], digits: int = 3) -> str:
    """The same, where they may cover none of the period or all of it."""
    seasons, name = periods_of(model).time, period_name(model)
    if not spans:
        return f"at no time of the {name}"
    is_whole = seasons and spans[0][1] - spans[0][0] >= seasons.length
    return f"all through the {name}" if is_whole else spells(model, spans, digits)
