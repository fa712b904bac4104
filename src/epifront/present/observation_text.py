"""Observed fronts and fits as text for a person, and as JSON."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epifront.errors import offer
from epifront.model.entries import label
from epifront.observations.caveats import Topic
from epifront.observations.observe import Observation, evidence_of
from epifront.observations.regressions import Interval
from epifront.observations.verdict import Basis
from epifront.present.numbers import Units, number, state
from epifront.present.records import plain_data
from epifront.present.text import Page

if TYPE_CHECKING:
    from epifront.observations.fitting.result import Combination, Comparison, Estimate, Fit

_MOST_PREDICTIONS = 30
DOUBT = "It may be off by more than that: see the warnings."
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_OTHER_LINES = {"title": "above the header", "header": "of header", "empty": "empty", "continued": "continuing a cell"}


def _shown(value: Any) -> str:
    return number(value) if isinstance(value, float) else "none" if value is None else str(value)


def _within(value: Any, interval: Sequence[Any] | None, unit: str = "") -> str:
    return f"{_shown(value)} {unit}".strip() + (
        f"  ({_shown(interval[0])} to {_shown(interval[1])})" if interval else ""
    )


def _rows_read(account: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = [
        (
            "Rows",
            f"{account['used']:,} of {account['read']:,} used, from the columns {label(', '.join(account['columns']))}",
        )
    ]
    for group in account["left_out"]:
        lines = ", ".join(map(str, group["lines"][:5])) + (", ..." if group["count"] > 5 else "")
        rows.append(("", f"{group['count']:,} left out, as {label(group['reason'])} (line {lines})"))
    if (others := account["other_lines"]) and sum(others.values()) > 1:
        counts = (f"{count:,} {_OTHER_LINES[kind]}" for kind, count in others.items() if count)
        rows.append(("Other lines", ", ".join(counts)))
    return rows


def _origin(origin: Mapping[str, float], margin: float | None, unit: str | None) -> str:
    return state(origin, 6) + (
        f"  (estimated, to within {number(margin, 2)} {unit or 'length units'})" if margin else "  (given)"
    )


def _local(seen: Observation) -> dict[str, float] | None:
    if seen.local is None or not seen.local["speed"].count():
        return None
    return dict(
        zip(
            ("lower_quartile", "median", "upper_quartile"),
            np.nanquantile(seen.local["speed"], [0.25, 0.5, 0.75]).tolist(),
            strict=True,
        )
    )


def observation_record(seen: Observation) -> dict[str, Any]:
    local = _local(seen)
    if local and seen.local is not None:
        nodes = seen.local.to_dataframe().dropna(subset="speed").reset_index()
        return plain_data(seen) | {"local": local | {"nodes": plain_data(nodes.to_dict("records"))}}
    return plain_data(seen) | {"local": None}


def _speed_unit(seen: Observation) -> str:
    return f"{seen.units['length'] or 'length units'} per {seen.units['time'] or 'time unit'}"


def headline(seen: Observation) -> str:
    """The one speed that the data support, or that there is none."""
    seen = seen.frontier or seen
    if seen.speed is None or seen.speed_interval is None:
        return "No front: time does not clearly rise with place."
    digits = next(
        (n for n in range(3, 6) if len({number(end, n) for end in (seen.speed, *seen.speed_interval)}) == 3), 3
    )
    speed, low, high = (number(value, digits) for value in (seen.speed, *seen.speed_interval))
    way = "outwards from its origin"
    if seen.plane and seen.basis == Basis.PLANE:
        way = f"towards the {_COMPASS[round(seen.plane.bearing / 45) % 8]}"
    if seen.accelerating and (change := seen.acceleration):
        inner, outer = number(change.inner_speed, 3), number(change.outer_speed, 3)
        rise = f"from {inner} to {outer}" if math.isfinite(change.outer_speed) else f"far beyond {inner}"
        return f"The front accelerates {way}, {rise} {_speed_unit(seen)} between its inner and outer halves."
    return f"The front advances at {speed} {_speed_unit(seen)} ({low} to {high}), {way}."


def is_in_doubt(seen: Observation) -> bool:
    doubts = Topic.SPEED, Topic.LATE_CASES, Topic.DIRECTION
    return seen.front and not seen.accelerating and any(caveat.topic in doubts for caveat in evidence_of(seen).caveats)


def _plane_rows(seen: Observation) -> list[tuple[str, str]]:
    if not (plane := seen.plane):
        return []
    turn = plane.bearing_interval[1] - plane.bearing
    return [
        ("Plane", _within(plane.speed, plane.speed_interval, _speed_unit(seen))),
        ("  bearing", f"{plane.bearing:.0f} ± {turn:.0f} degrees clockwise from north (y)"),
        ("  explains", f"{plane.explained:.0%} of the variance in time"),
    ]


def _radial_rows(seen: Observation) -> list[tuple[str, str]]:
    radial, unit = seen.radial, _speed_unit(seen)
    rows = [("Time on distance", _within(radial.time_on_distance, radial.time_on_distance_interval, unit))]
    if len(radial.origin) > 1:
        rows.append(("  origin", _origin(radial.origin, radial.origin_margin, seen.units["length"])))
    rows += [("  start", _shown(radial.start)), ("  explains", f"{radial.explained:.0%} of the variance in time")]
    return [*rows, ("Distance on time", _within(radial.distance_on_time, radial.distance_on_time_interval, unit))]


def _change_rows(seen: Observation) -> list[tuple[str, str]]:
    if not (change := seen.acceleration):
        return []

    def shown(value: float, interval: Interval, unit: str) -> str:
        low, high = interval
        if math.isfinite(value):
            end = f"to {number(high, 3)}" if high < math.inf else "or more"
            return f"{number(value, 3)} {unit}  ({number(low, 3)} {end})"
        return f"at least {number(low, 3)} {unit}" if low < math.inf else "without bound: times no longer rise"

    ratio = shown(change.ratio, change.ratio_interval, "times as fast further out")
    if not seen.accelerating:
        return [("Acceleration", f"not clear: {ratio}")]
    return [
        ("Acceleration", ratio),
        ("  a quarter out", shown(change.inner_speed, change.inner_speed_interval, _speed_unit(seen))),
        ("  three quarters", shown(change.outer_speed, change.outer_speed_interval, _speed_unit(seen))),
    ]


def _evidence(seen: Observation) -> list[tuple[str, str]]:
    """The regression that gives the speed comes first. With no front their speeds mean nothing, and are not shown."""
    if not seen.front:
        fits = {"A plane": seen.plane, "Distance": seen.radial}
        return [(name, f"explains {fit.explained:.0%} of the variance in time") for name, fit in fits.items() if fit]
    plane, radial = _plane_rows(seen), _radial_rows(seen)
    rows = plane + radial if seen.basis == Basis.PLANE else radial + plane
    rows = _change_rows(seen) + rows if seen.accelerating else rows + _change_rows(seen)
    if local := _local(seen):
        low, median, high = (number(value, 3) for value in local.values())
        spread = f"half of the area has from {low} to {high}"
        rows.append(("Local speed", f"{median} {_speed_unit(seen)} at the median; {spread}"))
    return rows


def observation_text(seen: Observation) -> Page:
    seen = seen.frontier or seen
    rows = [("Answer", headline(seen))]
    if is_in_doubt(seen):
        rows.append(("", DOUBT))
    rows += [("", ""), *_evidence(seen), ("", ""), *_rows_read(seen.rows)]
    notes = ["Intervals are of 95%, and allow for spatial correlation."] if seen.front else []
    notes += [*seen.notes, *(f"Warning: {warning}" for warning in seen.warnings)]
    return Page(evidence_of(seen).records.table.name, rows, notes)


def _product(combination: "Combination") -> str:
    return " * ".join(name + (f"^{power:g}" if power != 1 else "") for name, power in combination.powers.items())


def _estimate(estimate: "Estimate") -> str:
    return _within(estimate.value, estimate.interval) + ("" if estimate.interval else "  (NOT determined)")


def _estimates(result: "Fit") -> list[tuple[str, str]]:
    rows = [(name, _estimate(estimate)) for name, estimate in result.estimates.items()]
    return rows + [(_product(c), _within(c.value, c.interval) + ", near these values") for c in result.combinations]


def _comparison_rows(comparison: "Comparison", time: str) -> list[tuple[str, str]]:
    rival = label(comparison.rival)
    verdicts = {"model": f"this model over {rival}", "rival": f"{rival} over this model"}
    verdict = f"favour {verdicts[comparison.favours]}" if comparison.favours else f"cannot tell this model from {rival}"
    values = (f"{name} = {_estimate(estimate)}" for name, estimate in comparison.estimates.items())
    rows = [("Comparison", f"The records {verdict}."), ("", comparison.reason), ("  rival's values", ", ".join(values))]
    for name, error in comparison.held_out.items():
        misfit = f"a misfit of {max(comparison.misfit[name], 0):.1f} standard deviations"
        rows.append((f"  {name}", f"{number(error, 3)} held out ({time}); {misfit}"))
    return rows


def fit_text(result: "Fit") -> Page:
    units, time = Units(result.model), result.table_units["time"] or "time units"
    rows = [*_rows_read(result.observed.rows), ("", ""), *_estimates(result)]
    speed = _within(result.speed.value, result.speed.interval, units.speed)
    rows.append(("Front speed", "none: it accelerates" if result.accelerating else speed))
    if result.bearing is not None:
        rows.append(("  bearing", f"{result.bearing:.4g} degrees clockwise from north (y)"))
    if opposite := result.opposite_speed:
        rows.append(("Opposite speed", _within(opposite.value, opposite.interval, units.speed)))
    if result.origin and len(result.origin) > 1:
        rows.append(("Origin", _origin(result.origin, result.origin_margin, result.table_units["length"])))
    if result.start:
        rows.append(("Start", _within(result.start.value, result.start.interval)))
    rows.append(("", ""))
    for name, errors in result.errors.items():
        rows.append(
            (
                f"Error of the {name}",
                f"{number(errors['fitted'], 3)} fitted, {number(errors['held_out'], 3)} held out ({time})",
            )
        )
    if result.simulation_error is not None:
        rows.append(("Simulation's error", f"{number(result.simulation_error, 2)} ({time})"))
    if result.comparison:
        rows += [("", ""), *_comparison_rows(result.comparison, time)]
    notes = ["Intervals are of 95%, and allow for spatial correlation, but not for a wrong model.", *result.notes]
    notes += [f"Warning: {warning}" for warning in result.warnings]
    if not result.predictions:
        return Page(result.model.name, rows, notes)
    table = [[*list(result.predictions[0])[:-1], "earliest", "latest"]]
    for row in result.predictions[:_MOST_PREDICTIONS]:
        table.append(list(map(_shown, [*list(row.values())[:-1], *row["interval"]])))
    more = (
        [f"All the predictions are in {'-o and --json' if offer() else 'the result'}."]
        if len(result.predictions) > _MOST_PREDICTIONS
        else []
    )
    return Page(result.model.name, rows, more + notes, [table])


def fitted_model_text(result: "Fit") -> str:
    lines = [f"Fitted by {result.method} to {evidence_of(result.observed).records.table.name}. Intervals are of 95%."]
    lines += [f"{name} = {text}" for name, text in _estimates(result)] + result.warnings
    return "".join(f"# {label(line)}\n" for line in lines) + result.model.to_toml()
