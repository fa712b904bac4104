"""`sweep`: the same questions at many parameter values."""

import warnings
from collections import deque
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import xarray as xr

from epifront.errors import InputError, OlderResultsWarning
from epifront.files import PathLike
from epifront.model.model import facing
from epifront.simulation.progress import Progress
from epifront.sources import ModelLike, as_model
from epifront.studies.answers import may_repeat
from epifront.studies.sweeps.dataset import sweep_dataset
from epifront.studies.sweeps.design import design
from epifront.studies.sweeps.dispatch import chunks, compute
from epifront.studies.sweeps.store import opened
from epifront.studies.sweeps.study import FRONT, LINEAR, SHAPE, read_request, study

_MOST_WORKERS = 512


def sweep(
    model: ModelLike,
    *,
    vary: Mapping[str, Any] | None = None,
    table: Any = None,
    quantities: Sequence[str] | str | None = None,
    samples: int | None = None,
    seed: int = 0,
    simulation: Mapping[str, Any] | None = None,
    exhaustive: bool = False,
    store: PathLike | None = None,
    fresh: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    bearing: float | None = None,
) -> xr.Dataset:
    """Ask the same questions at many values of the parameters.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.
    vary : dict, optional
        For each parameter its values, or "LO:HI:COUNT" with an optional ":log"; the points are then a grid. Or for each
        a distribution, as text such as "uniform(0.4, 0.8)" or from SciPy.
    table : str, path, DataFrame or dict, optional
        In place of `vary`, a point in each row.
    quantities : list of str, or str, optional
        Among "R0", "linear_speed", "speed", "kind", "peak", "width" and "simulation". By default the first four.
    samples : int, optional
        With d distributions there are samples * (d + 2) points.
    seed : int, default 0
        Of those draws.
    simulation : dict, optional
        Arguments of `simulate`, for the quantity "simulation".
    exhaustive : bool, default False
        Seek every front afresh, so that none starts from its neighbour's.
    store : str or path, optional
        A file for finished points, from which a later call resumes.
    fresh : bool, default False
        Discard the points in the store.
    workers : int, optional
        The number of processes. By default one for each core, once that pays.
    scheduler : str, optional
        The address of a Dask cluster.
    progress : callable, optional
        Called now and then with a description and the fraction done.
    bearing : float, optional
        Where a straight front heads, in degrees clockwise from north (+y). By default 90, towards +x.

    Returns
    -------
    xarray.Dataset
        Each quantity and its error, on the grid or along `point`; with drift also the `opposite_speed`. A point that
        fails has NaN, and its reason in `failure`. With distributions, the attributes `intervals` and `sobol` are JSON.
        ``sweep.epifront.plot()`` draws it.

    Notes
    -----
    Stored points that another release computed are told in an `OlderResultsWarning`, and in the attribute `warnings`.

    Examples
    --------
    >>> import epifront as ef
    >>> found = ef.sweep("fisher-kpp", vary={"a": [1, 8]})
    >>> found["speed"].values.round(6).tolist(), found["regime"].values.tolist()
    ([2.0, 2.5], ['pulled', 'pushed'])
    """
    model = as_model(model)
    if workers is not None and (scheduler or not (isinstance(workers, Integral) and 1 <= workers <= _MOST_WORKERS)):
        raise InputError(f"--workers is from 1 to {_MOST_WORKERS} local processes, and does not go with --scheduler.")
    model = facing(model, bearing)
    asked, options = read_request(quantities, simulation)
    plan = design(model, vary, table, samples, seed, 1024 if set(asked) <= set(LINEAR) else 128)
    continues = plan.kind == "grid" and set(FRONT) <= set(asked) and not (exhaustive or set(asked) & set(SHAPE))
    continues = continues and not may_repeat(model)
    work, points = study(model, plan.names, asked, options, continues), list(map(tuple, plan.points.tolist()))
    with opened(store, work, fresh) as kept:
        missing = ([p for p in dict.fromkeys(chunk) if p not in kept.rows] for chunk in chunks(plan, points, work))
        waiting, before = deque(filter(None, missing)), len(kept.rows)
        stored, total = sum(point in kept.rows for point in points), len(set(points))
        if warning := kept.warning(points):
            warnings.warn(warning, OlderResultsWarning, stacklevel=2)

        def report(state: str) -> None:
            if progress:
                done = min(stored + len(kept.rows) - before, total)
                progress(f"{state}{done:,} of {total:,} points", done / total)

        compute(waiting, kept, workers, scheduler, report)
    result = sweep_dataset(work, plan, [kept.rows[point] for point in points])
    result.attrs["warnings"] = warning
    result.encoding["resumed"] = stored
    return result
