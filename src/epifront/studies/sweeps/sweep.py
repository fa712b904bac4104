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
from epifront.sources import ModelSource, as_model
from epifront.studies.answers import may_repeat
from epifront.studies.sweeps.dataset import sweep_dataset
from epifront.studies.sweeps.design import design
from epifront.studies.sweeps.dispatch import chunks, compute
from epifront.studies.sweeps.store import opened
from epifront.studies.sweeps.study import FRONT, LINEAR, SHAPE, read_request, study

_MOST_WORKERS = 512


def sweep(
    model: ModelSource,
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
    """`vary` gives each parameter its values, "LO:HI:COUNT[:log]", or a distribution; or a `table` lists the points.

    `quantities` are among R0, linear_speed, speed, kind, peak, width and simulation, whose options are `simulation`.
    If `exhaustive`, every front is sought from nothing, and none starts from its neighbour's. Finished points go to the
    file `store`, from which a later call resumes unless it is `fresh`. `scheduler` is the address of a Dask cluster.
    Stored points that another release computed are told in an OlderResultsWarning, and in the attribute `warnings`.

    Fronts advance along `bearing`, as in `find_front`. A model with drift also has an `opposite_speed` at each point.
    A point that fails has NaN, and its reason in the variable `failure`.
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
