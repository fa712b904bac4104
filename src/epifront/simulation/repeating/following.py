"""Following the two edges of an outbreak along one line, where the rates repeat."""

from epifront.arrays import Array
from epifront.simulation.problem import Problem
from epifront.simulation.repeating.cells import CellLog, CellRecord, sliding_means, window_of
from epifront.simulation.repeating.gauges import ByCells, ByPeriods
from epifront.simulation.tracking import Gauge

# A shorter line has no room for means over windows.
_FEWEST_WINDOWS = 3


def window_along(problem: Problem, x: Array, cell: float | None) -> float | None:
    """The length over which infection is averaged on a line with these nodes, where the habitat has this cell."""
    window = window_of(cell, problem.scales.length) if cell else None
    return window if window and x[-1] - x[0] >= _FEWEST_WINDOWS * window else None


def gauged(
    problem: Problem,
    times: Array,
    x: Array,
    infected: Array,
    cell: float | None,
    record: CellRecord | None = None,
) -> tuple[Array, Array, Gauge]:
    """The nodes and the infection in which to follow the front, and how to tell its speed.

    With a period, the `times` are whole ones. Passages are timed from them too, unless there is a closer `record`.
    """
    # In the plane, the edge decays otherwise along each direction.
    decays = (None, None) if problem.options.sides else problem.outlook.decays
    curved = bool(problem.options.sides or problem.options.radial)
    period = problem.repetition.period if problem.repetition else None
    if not (cell and (window := window_along(problem, x, cell))):
        return x, infected, ByPeriods(decays, curved) if period and not cell else Gauge()
    if not record:
        log = CellLog(window)
        for time, field in zip(times.tolist(), infected, strict=True):
            log.add(time, x, field)
        record = log.record
    leaks = problem.outlook.has_tail and not problem.options.extinction
    return *sliding_means(x, infected, window), ByCells(
        decays, curved, period=period, cell=cell, record=record, leaks=leaks
    )
