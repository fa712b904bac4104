"""Sensitivities, thresholds, bifurcations and sweeps as text for a person, and sweeps as JSON."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

from epifront.errors import InputError, offer, suggestion
from epifront.local.kernel_shapes import depends_on_bearing
from epifront.model.model import DEFAULT_BEARING, Model
from epifront.present.numbers import number, state, with_error
from epifront.present.text import Page

if TYPE_CHECKING:
    import xarray as xr

    from epifront.studies.bifurcation import Bifurcation
    from epifront.studies.equilibrium_branches import SpecialPoint
    from epifront.studies.sensitivity import Sensitivity
    from epifront.studies.threshold import Threshold

_MOST_ROWS, _MOST_COLUMNS = 50, 9


def sensitivity_rows(model: Model, result: "Sensitivity") -> list[list[str]]:
    """A header, and the parameters by rank."""
    of_speed = "speed", result.elasticity, result.derivative, result.derivative_error
    of_number = "R0", result.R0_elasticity, result.R0_derivative, result.R0_derivative_error
    parts = [part for part, answer in ((of_speed, result.speed), (of_number, result.R0)) if answer is not None]
    rows = [
        ["Parameter", "Value", *(f"{what} {title}" for what, *_ in parts for title in ("elasticity", "derivative"))]
    ]
    for name in result.ranked() if parts else ():
        rows.append([name, number(model.parameters[name], 6)])
        for _, elasticity, derivative, error in parts:
            slope = derivative[name]
            shown = with_error(slope, max(error[name] or 0, 1e-6 * abs(slope))) if slope else number(slope)
            rows[-1] += [number(elasticity[name]), shown]
    return rows


def sensitivity_text(model: Model, result: "Sensitivity") -> Page:
    meaning = "An elasticity is the percentage change for 1% more of the parameter."
    rows = sensitivity_rows(model, result)
    if model.descriptions:
        described = ["Description", *(model.descriptions.get(row[0], "") for row in rows[1:])]
        rows = [[*row, description] for row, description in zip(rows, described, strict=True)]
    notes, tables = ([meaning, *result.notes], [rows]) if len(rows) > 1 else (result.notes, [])
    return Page("Sensitivity", _bearing_rows(model, result.bearing), notes, tables)


def _bearing_rows(model: Model, bearing: float) -> list[tuple[str, str]]:
    return [("Bearing", f"{bearing:g} degrees clockwise from north (y)")] if depends_on_bearing(model) else []


def _point_rows(parameter: str, points: Iterable["SpecialPoint"]) -> list[tuple[str, str]]:
    rows = []
    for point in points:
        rows += [(point.kind[0].upper() + point.kind[1:], f"{parameter} = {with_error(point.value, point.error)}")]
        rows.append(("", point.description))
        if known := {name: value for name, value in (point.state or {}).items() if not math.isnan(value)}:
            rows.append(("", ("Behind it: " if point.speed is not None else "") + state(known)))
        if point.speed:
            rows.append(("", f"Speed: {number(point.speed, 7)}"))
    return rows


def threshold_text(model: Model, result: "Threshold") -> Page:
    from epifront.studies.threshold import OF_FRONTS

    rows = [("Sought", f"{result.where}, for {result.parameter} from {result.range[0]:g} to {result.range[1]:g}")]
    if result.where.partition("=")[0] in OF_FRONTS:
        rows += _bearing_rows(model, result.bearing)
    return Page(
        model.name, rows + (_point_rows(result.parameter, result.crossings) or [("Found", "none")]), result.notes
    )


def bifurcation_text(model: Model, result: "Bifurcation") -> Page:
    def span(values: Sequence[float]) -> str:
        return f"{result.parameter} from {number(min(values))} to {number(max(values))}"

    rows = []
    for branch in result.branches:
        verdict = "stable" if all(branch.stable) else "stable in part" if any(branch.stable) else "unstable"
        rows.append((f"{branch.kind.capitalize()} branch", f"{span(branch.values)}; {verdict}"))
    if result.fronts or result.accelerating:
        rows += _bearing_rows(model, result.bearing)
    for front in result.fronts:
        speeds = f"speeds from {number(min(front.speed))} to {number(max(front.speed))}"
        kinds = "an unstable twin" if front.unstable_twin else ", then ".join(dict.fromkeys(front.kind))
        rows.append(("Front", f"{span(front.values)}; {kinds}" + ("" if kinds == "pinned" else f"; {speeds}")))
    rows += [("Front", f"{span(ends)}; accelerating") for ends in result.accelerating]
    points = _point_rows(result.parameter, result.points + result.front_points) or [("Special points", "none")]
    return Page(model.name, [*rows, ("", ""), *points], result.notes)


def sweep_record(sweep: "xr.Dataset") -> dict[str, Any]:
    from epifront.studies.sweeps.dataset import table_of

    header, rows = table_of(sweep)
    return {key: json.loads(sweep.attrs[key]) for key in ("varied", "intervals", "sobol")} | {
        "rows": [{name: None if cell == "" else cell for name, cell in zip(header, row, strict=True)} for row in rows],
        "bearing": float(sweep.attrs.get("bearing", DEFAULT_BEARING)),
        "failed": sum(_counts(sweep, "failure").values()),
        "resumed": sweep.encoding.get("resumed", 0),
        "notes": sweep.attrs["notes"].splitlines(),
        "warnings": sweep.attrs.get("warnings", "").splitlines(),
    }


def _counts(sweep: "xr.Dataset", name: str, first: int | None = None) -> Counter[str]:
    from epifront.studies.sweeps.dataset import column

    found = column(sweep, name)
    return Counter(filter(None, () if found is None else found.values.ravel()[:first]))


def sweep_text(model: Model, sweep: "xr.Dataset") -> Page:
    from epifront.studies.sweeps.dataset import table_of

    (header, points), failures = table_of(sweep), _counts(sweep, "failure")
    count, is_drawn = sweep[header[-1]].size, sweep.attrs["design"] == "draws"
    resumed = f", of which {sweep.encoding['resumed']:,} were in the store" if sweep.encoding.get("resumed") else ""
    rows = [("Points", f"{count:,}{resumed}"), *_bearing_rows(model, sweep.attrs.get("bearing", DEFAULT_BEARING))]
    if failures:
        rows.append(("Failed", f"{failures.total():,}"))
    if regimes := _counts(sweep, "regime", 2 * sweep.attrs["samples"] or None):
        shares = (
            f"{name} {n / regimes.total():.1%}" if is_drawn else f"{name} {n:,}" for name, n in regimes.most_common()
        )
        rows.append(("Regimes", ", ".join(shares)))
    notes = [f"{times:,} failed: {reason}" for reason, times in failures.most_common(3)]
    if len(failures) > 3:
        notes.append(f"There are {len(failures) - 3} other reasons, in the output.")
    notes += sweep.attrs.get("warnings", "").splitlines() + sweep.attrs["notes"].splitlines()
    if is_drawn:
        return Page(model.name, rows, notes, _uncertainty(sweep))
    # The regime says as much.
    columns = json.loads(sweep.attrs["columns"])
    hidden = [columns.get(name) for name in ("kind", "accelerates")] if "regime" in columns else []
    shown = [k for k, name in enumerate(header[:-1]) if not (name.endswith("_error") or name in hidden)][:_MOST_COLUMNS]

    def cell(row: Sequence[Any], index: int) -> str:
        if isinstance(value := row[index], str):
            return value or "failed"
        error = row[index + 1] if header[index + 1].endswith("_error") and header[index + 1] != "field_error" else 0
        return with_error(value, error) if error > 1e-5 * abs(value) else number(value, 6)

    cells = [[cell(row, index) for index in shown] for row in islice(points, _MOST_ROWS)]
    more = f"These are the first {_MOST_ROWS} rows. " if count > _MOST_ROWS else ""
    return Page(
        model.name,
        rows,
        [*notes, f"{more}The whole result, with errors, is in {'-o and --json' if offer() else 'the Dataset'}."],
        [[[header[k] for k in shown], *cells]],
    )


def _uncertainty(sweep: "xr.Dataset") -> list[list[list[str]]]:
    spans = {name: span for name, span in json.loads(sweep.attrs["intervals"]).items() if span}
    figures = {"mean": "Mean", "median": "Median", "low": "2.5%", "high": "97.5%"}
    rows = [[name, *(with_error(span[key], span[f"{key}_error"]) for key in figures)] for name, span in spans.items()]
    parts = [[["", *figures.values()], *rows]]
    for name, indices in json.loads(sweep.attrs["sobol"]).items():
        if indices:
            ranked = sorted(indices["total"], key=lambda parameter: -indices["total"][parameter])
            rows = [
                [p, *(f"{indices[key][p]:.3f} ± {indices[f'{key}_error'][p]:.3f}" for key in ("first", "total"))]
                for p in ranked
            ]
            parts.append([[f"Variance of {name}", "alone", "with the others"], *rows])
    return parts


def shown_compartment(model: Model, show: str | None) -> str:
    if show is not None and show not in model.compartments:
        raise InputError(f"--show: the model has no compartment '{show[:80]}'. {suggestion(show, model.compartments)}")
    return show or model.infected[0]
