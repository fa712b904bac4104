"""Observed fronts and fits as figures, tables, netCDF and model files."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from epifront.errors import InputError
from epifront.files import FIGURE_SUFFIXES, PathLike, check_suffix, write_text
from epifront.observations.observe import Observation, evidence_of
from epifront.tables.numbers import as_number
from epifront.tables.table import Table
from epifront.tables.writing import TABLE_SUFFIXES, write_table

if TYPE_CHECKING:
    from epifront.observations.fitting.result import Fit

OBSERVATION_SUFFIXES = (*FIGURE_SUFFIXES, *TABLE_SUFFIXES, ".nc")
FIT_SUFFIXES = (".toml", *FIGURE_SUFFIXES, *TABLE_SUFFIXES)
_LOCAL_SPEED_LABELS = {
    "arrival": {"long_name": "smoothed time of arrival"},
    "speed": {"long_name": "local speed of the front"},
    "speed_low": {"long_name": "lower end of the speed's 95% interval"},
    "speed_high": {"long_name": "upper end of the speed's 95% interval"},
    "bearing": {"long_name": "direction of travel, clockwise from north"},
    "bearing_margin": {"long_name": "half the width of the bearing's 95% interval"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
}


def save_observation(seen: Observation, path: PathLike) -> None:
    """Write what `observe` found, as a figure, a table or a map of local speeds.

    Parameters
    ----------
    seen : Observation
        From `observe`.
    path : str or path
        Its ending picks a figure (.png, .svg, .pdf), the rows with what was found for each (.csv, .xlsx), or the local
        speeds (.nc).

    Examples
    --------
    >>> import math
    >>> import epifront as ef
    >>> places = [(x, y) for x in range(-60, 61, 20) for y in range(-60, 61, 20)]
    >>> records = {"x (km)": [x for x, y in places], "y (km)": [y for x, y in places]}
    >>> records["time (month)"] = [math.hypot(x, y) / 4 + 0.2 * math.sin(x + 2 * y) for x, y in places]
    >>> ef.save_observation(ef.observe(records), "rows.csv")
    """
    records, local = evidence_of(seen).records, seen.local
    if (suffix := check_suffix(path, *OBSERVATION_SUFFIXES)) in FIGURE_SUFFIXES:
        from epifront.present.observation_figures import observation_figure
        from epifront.present.style import save_figure

        save_figure(lambda: observation_figure(seen), path)
    elif suffix in TABLE_SUFFIXES:
        added = {"distance_from_origin": records.frame.distances(records.points, evidence_of(seen).origin).tolist()}
        if local is not None:
            from xarray import Variable

            x, y = (Variable("row", axis) for axis in records.points.T)
            nearest = local.sel(x=x, y=y, method="nearest")
            added |= {f"local_{name}": nearest[name].values.tolist() for name in map(str, local) if name != "arrival"}
        _write_rows(path, records.table, [records.table.lines[row] for row in records.rows], added)
    elif local is None:
        raise InputError(f"cannot write {path}: places along a line give no map. Write .csv or a figure.")
    else:
        from epifront.simulation.storage import write_netcdf

        described = local.copy()
        for name in described.variables.keys() & _LOCAL_SPEED_LABELS.keys():
            described.variables[name].attrs |= _LOCAL_SPEED_LABELS[str(name)]
        write_netcdf(described, path)


def save_fit(result: "Fit", path: PathLike) -> None:
    """Write a fit, as a model file, a table or a figure.

    Parameters
    ----------
    result : Fit
        From `fit`.
    path : str or path
        Its ending picks the fitted model (.toml), a figure of the residuals (.png, .svg, .pdf), or a table (.csv,
        .xlsx) of the predictions, or without any of the fitted rows.

    Examples
    --------
    >>> import math
    >>> import epifront as ef
    >>> places = [(x, y) for x in range(-60, 61, 20) for y in range(-60, 61, 20)]
    >>> records = {"x (km)": [x for x, y in places], "y (km)": [y for x, y in places]}
    >>> records["time (month)"] = [math.hypot(x, y) / 4 + 0.2 * math.sin(x + 2 * y) for x, y in places]
    >>> model = ef.Model({"u": "u*(1 - u)"}, parameters={"D": 1}, diffusion={"u": "D"})
    >>> ef.save_fit(ef.fit(model, records, free=["D"], method="speed", same_units=True), "fitted.toml")
    >>> round(ef.find_front("fitted.toml").speed)
    4
    """
    from epifront.observations.fitting.result import details_of

    records = evidence_of(result.observed).records
    if (suffix := check_suffix(path, *FIT_SUFFIXES)) == ".toml":
        from epifront.present.observation_text import fitted_model_text

        write_text(path, fitted_model_text(result))
    elif suffix in FIGURE_SUFFIXES:
        from epifront.present.observation_figures import fit_figure
        from epifront.present.style import save_figure

        save_figure(lambda: fit_figure(result), path)
    elif asked := details_of(result).asked:
        rows = result.predictions
        added = {"predicted": [row["arrival"] for row in rows]}
        added |= {name: [row["interval"][k] for row in rows] for k, name in enumerate(("earliest", "latest"))}
        _write_rows(path, asked, [row["line"] for row in rows], added)
    else:
        shown = records.clock.shown
        added = {"fitted": list(map(shown, records.times - result.residuals)), "later_by": result.residuals.tolist()}
        added["predicted_held_out"] = list(map(shown, details_of(result).held_out))
        _write_rows(path, records.table, [records.table.lines[row] for row in records.rows], added)


def _write_rows(path: PathLike, table: Table, used: Sequence[int], added: Mapping[str, Sequence[Any]]) -> None:
    """The user's own rows, each with our columns or the reason why it was left out."""
    reasons = {line: reason for reason, lines in table.left_out.items() for line in lines}
    ours, width = dict(zip(used, zip(*added.values(), strict=True), strict=True)), len(table.header)
    cells = dict(zip(table.lines, table.rows, strict=True))
    rows = (
        [
            line,
            *map(as_number, [*cells.get(line, ()), *[""] * width][:width]),
            *ours.get(line, [None] * len(added)),
            reasons.get(line),
        ]
        for line in sorted({*cells, *reasons})
    )
    write_table(path, ["line", *table.header, *added, "left_out"], rows)
