"""Sweeps and bifurcation diagrams as tables, netCDF and figures."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat
from typing import TYPE_CHECKING, Any

from epifront.display import model_of
from epifront.files import FIGURE_SUFFIXES, PathLike, check_suffix
from epifront.local.kernel_shapes import depends_on_bearing
from epifront.tables.writing import TABLE_SUFFIXES, write_table

if TYPE_CHECKING:
    import xarray as xr

    from epifront.studies.bifurcation import Bifurcation

SWEEP_SUFFIXES = (*TABLE_SUFFIXES, ".nc", *FIGURE_SUFFIXES)
BIFURCATION_SUFFIXES = (*TABLE_SUFFIXES, *FIGURE_SUFFIXES)


def save_sweep(sweep: "xr.Dataset", path: PathLike) -> None:
    """Write a sweep, as a table, netCDF or a figure.

    Parameters
    ----------
    sweep : xarray.Dataset
        From `sweep`.
    path : str or path
        Its ending picks a row for each point (.csv, .xlsx), the Dataset (.nc), or a figure (.png, .svg, .pdf).

    Examples
    --------
    >>> import epifront as ef
    >>> ef.save_sweep(ef.sweep("fisher-kpp", vary={"D": [1, 4]}, quantities="linear_speed"), "speeds.csv")
    """
    from epifront.simulation.storage import write_netcdf
    from epifront.studies.sweeps.dataset import table_of

    if (suffix := check_suffix(path, *SWEEP_SUFFIXES)) in TABLE_SUFFIXES:
        write_table(path, *_with_bearing(*table_of(sweep), sweep.attrs.get("bearing")))
    elif suffix == ".nc":
        write_netcdf(sweep, path)
    else:
        from epifront.present.style import save_figure
        from epifront.present.sweep_figures import sweep_figure

        save_figure(lambda: sweep_figure(sweep), path)


def save_bifurcation(result: "Bifurcation", path: PathLike, show: str | None = None) -> None:
    """Write a bifurcation diagram, as a table or a figure.

    Parameters
    ----------
    result : Bifurcation
        From `bifurcation`.
    path : str or path
        Its ending picks a row for each point (.csv, .xlsx) or a figure (.png, .svg, .pdf).
    show : str, optional
        The compartment in the figure. By default the first infected one.

    Examples
    --------
    >>> import epifront as ef
    >>> ef.save_bifurcation(ef.bifurcation("treatment-sir", vary={"r": (0.05, 0.2)}), "diagram.png", show="S")
    """
    model = model_of(result)
    if check_suffix(path, *BIFURCATION_SUFFIXES) in TABLE_SUFFIXES:
        header = ["branch", "kind", result.parameter, *model.compartments, "stable", "stable_well_mixed", "speed"]
        bearing = result.bearing if depends_on_bearing(model) else None
        write_table(path, *_with_bearing(*_with_ranges(result, [*header, "speed_error"]), bearing))
    else:
        from epifront.present.study_figures import bifurcation_figure
        from epifront.present.style import save_figure

        save_figure(lambda: bifurcation_figure(model, result, show), path)


def _with_bearing(
    header: list[str], rows: Iterable[Sequence[Any]], bearing: float | None
) -> tuple[list[str], Iterable[Sequence[Any]]]:
    """As a last column, since a table has no other place for it. A user's own name comes first."""
    if bearing is None:
        return header, rows
    name = "bearing"
    while name in header:
        name += "_"
    return [*header, name], ([*row, float(bearing)] for row in rows)


def _with_ranges(result: "Bifurcation", header: list[str]) -> tuple[list[str], Iterable[Sequence[Any]]]:
    """With seasons or patches, further columns have each compartment's least and most."""
    if not any(branch.min for branch in result.branches):
        return header, _rows(result)
    added = [f"{end}({name})" for end in ("min", "max") for name in model_of(result).compartments]
    tables = ([*(b.min or b.states).values(), *(b.max or b.states).values()] for b in result.branches)
    ranges = chain((row for columns in tables for row in zip(*columns, strict=True)), repeat([None] * len(added)))
    return header + added, ([*row, *more] for row, more in zip(_rows(result), ranges, strict=False))


def _rows(result: "Bifurcation") -> Iterator[list[Any]]:
    names = model_of(result).compartments
    for number, branch in enumerate(result.branches, start=1):
        columns = branch.values, *branch.states.values(), branch.stable, branch.stable_well_mixed
        yield from ([f"equilibria {number}", branch.kind, *row, None, None] for row in zip(*columns, strict=True))
    for number, front in enumerate(result.fronts, start=1):
        stable = False if front.unstable_twin else None
        for kind, value, *speed in zip(front.kind, front.values, front.speed, front.speed_error, strict=True):
            yield [f"front {number}", kind, value, *[None] * len(names), stable, None, *speed]
    for number, ends in enumerate(result.accelerating, start=len(result.fronts) + 1):
        yield from ([f"front {number}", "accelerating", value, *[None] * (len(names) + 4)] for value in ends)
    for point in result.points + result.front_points:
        yield ["special", point.kind, point.value, *map((point.state or {}).get, names), None, None, point.speed, None]
