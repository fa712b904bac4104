"""Observed fronts and fits as text for a person, and as JSON."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epifront.model.entries import label
from epifront.present.numbers import Units, number, state
from epifront.present.records import plain_data
from epifront.present.text import Page

if TYPE_CHECKING:
    from epifront.observations.fitting.result import Combination, Fit
    from epifront.observations.observe import Observation

_MOST_PREDICTIONS = 30


def _shown(value: Any) -> str:
    return number(value) if isinstance(value, float) else str(value)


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
        lines = ", ".join(map(str, group["lines"][:5])) + ", ..." * (group["count"] > 5)
        rows.append(("", f"{group['count']:,} left out, as {label(group['reason'])} (line {lines})"))
    return rows


def _origin(origin: Mapping[str, float], margin: float | None, unit: str | None) -> str:
    return state(origin, 6) + (
        f"  (estimated, to within {number(margin, 2)} {unit or 'length units'})" if margin else "  (given)"
    )


def _local(seen: "Observation") -> dict[str, float] | None:
    if seen.local is None or not seen.local["speed"].count():
        return None
    return dict(
        zip(
            ("lower_quartile", "median", "upper_quartile"),
            np.nanquantile(seen.local["speed"], [0.25, 0.5, 0.75]).tolist(),
            strict=True,
        )
    )


def observation_record(seen: "Observation") -> dict[str, Any]:
    local = _local(seen)
    if local and seen.local is not None:
        nodes = seen.local.to_dataframe().dropna(subset="speed").reset_index()
        return plain_data(seen) | {"local": local | {"nodes": plain_data(nodes.to_dict("records"))}}
    return plain_data(seen) | {"local": None}


def observation_text(seen: "Observation") -> Page:
    length, time, radial = seen.units["length"], seen.units["time"], seen.radial
    pace, rows = f"{length or 'length units'} per {time or 'time unit'}", [*_rows_read(seen.rows), ("", "")]
    if plane := seen.plane:
        turn = plane.bearing_interval[1] - plane.bearing
        rows += [("Plane", _within(plane.speed, plane.speed_interval, pace))]
        rows += [("  bearing", f"{plane.bearing:.0f} ± {turn:.0f} degrees clockwise from north (y)")]
        rows += [("  explains", f"{plane.explained:.0%} of the variance in time")]
    rows += [("Time on distance", _within(radial.time_on_distance, radial.time_on_distance_interval, pace))]
    rows += [("Distance on time", _within(radial.distance_on_time, radial.distance_on_time_interval, pace))]
    rows += [("  origin", _origin(radial.origin, radial.origin_margin, length))] * (len(radial.origin) > 1)
    rows += [("  start", _shown(radial.start)), ("  explains", f"{radial.explained:.0%} of the variance in time")]
    if local := _local(seen):
        low, median, high = (number(value, 3) for value in local.values())
        rows.append(("Local speed", f"{median} {pace} at the median; half of the area has from {low} to {high}"))
    notes = ["Intervals are of 95%, and allow for spatial correlation.", *seen.notes]
    return Page(seen._records.table.name, rows, [*notes, *(f"Warning: {warning}" for warning in seen.warnings)])


def _product(combination: "Combination") -> str:
    return " * ".join(name + f"^{power:g}" * (power != 1) for name, power in combination.powers.items())


def _estimates(result: "Fit") -> list[tuple[str, str]]:
    rows = [
        (name, _within(e.value, e.interval) + "  (NOT determined)" * (not e.interval))
        for name, e in result.estimates.items()
    ]
    return rows + [(_product(c), _within(c.value, c.interval) + ", near these values") for c in result.combinations]


def fit_text(result: "Fit") -> Page:
    units, time = Units(result.model), result.table_units["time"] or "time units"
    rows = [*_rows_read(result.observed.rows), ("", ""), *_estimates(result)]
    rows.append(("Front speed", _within(result.speed.value, result.speed.interval, units.speed)))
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
    notes = ["Intervals are of 95%, and allow for spatial correlation, but not for a wrong model.", *result.notes]
    notes += [f"Warning: {warning}" for warning in result.warnings]
    if not result.predictions:
        return Page(result.model.name, rows, notes)
    table = [[*list(result.predictions[0])[:-1], "earliest", "latest"]]
    for row in result.predictions[:_MOST_PREDICTIONS]:
        table.append(list(map(_shown, [*list(row.values())[:-1], *row["interval"]])))
    more = ["-o and --json give all the predictions."] * (len(result.predictions) > _MOST_PREDICTIONS)
    return Page(result.model.name, rows, more + notes, [table])


def fitted_model_text(result: "Fit") -> str:
    lines = [f"Fitted by {result.method} to {result.observed._records.table.name}. Intervals are of 95%."]
    lines += [f"{name} = {text}" for name, text in _estimates(result)] + result.warnings
    return "".join(f"# {label(line)}\n" for line in lines) + result.model.to_toml()
