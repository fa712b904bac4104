"""Infection along three lines through the outbreak's centre, from which the front's speed is measured."""

import math

import numpy as np

from epifront.arrays import Array
from epifront.simulation.backend import Plan
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.problem import Problem
from epifront.simulation.repeating.following import gauged
from epifront.simulation.repeating.gauges import FEWEST_MARKS
from epifront.simulation.tracking import Gauge, Track, both_ways, preferred

DIRECTIONS = {"x": (0, 1), "y": (1, 0), "diagonal": (1, 1)}


def centre_of(grid: PlaneGrid, field: Array) -> tuple[int, int]:
    """The cell at the centre of the infection, or at its peak if separate outbreaks leave that one empty."""
    total = field.sum()
    if not total > 0:
        return grid.cell_at(0, 0)
    centre = grid.cell_at(field.sum(axis=0) @ grid.x / total, field.sum(axis=1) @ grid.y / total)
    return centre if field[centre] > 1e-3 * field.max() else divmod(int(field.argmax()), grid.shape[1])


def strobe_period(problem: Problem) -> float | None:
    """Samples are taken only at the ends of periods, if the run has enough of those for a speed."""
    period = problem.repetition and problem.repetition.period
    return period if period and round(problem.duration / period, 6) >= FEWEST_MARKS - 1 else None


class Transects:
    def __init__(self, plan: Plan, centre: tuple[int, int], problem: Problem) -> None:
        grid, computed = plan.grid, plan.computed
        self.grid, self.centre, self._distances, cells = grid, centre, {}, []
        for name, (down, across) in DIRECTIONS.items():
            steps = np.arange(-max(grid.shape), max(grid.shape))
            rows, columns = centre[0] + down * steps, centre[1] + across * steps
            inside = (rows >= 0) & (rows < grid.shape[0]) & (columns >= 0) & (columns < grid.shape[1])
            rows, columns = rows[inside], columns[inside]
            if computed.folded:
                rows, columns = np.abs(rows - grid.shape[0] // 2), np.abs(columns - grid.shape[1] // 2)
            cells.append(rows * computed.shape[1] + columns)
            self._distances[name] = steps[inside] * self._stride(name)
        self._places = np.flatnonzero(problem.infected), *np.divmod(np.concatenate(cells)[:, None], computed.shape[1])

    def _stride(self, name: str) -> float:
        (down, across), (hx, hy) = DIRECTIONS[name], self.grid.spacings
        return math.hypot(across * hx, down * hy)

    def sample(self, state: Array) -> Array:
        return state[self._places]

    def tracks(self, times: Array, samples: Array, problem: Problem) -> dict[str, Track]:
        """With drift each line is two rays, and the name of the second has a minus sign."""
        ends = np.cumsum([len(distances) for distances in self._distances.values()])
        lines = zip(self._distances.items(), np.split(np.maximum(samples, 0), ends[:-1], axis=1), strict=True)
        found: dict[str, Track] = {}
        for (name, x), line in lines:
            ahead, back = (
                self._both_ways(name, times, x, line, problem) if len(x) > 12 else (Track(times * np.nan),) * 2
            )
            found |= {name: preferred(ahead, back)} if problem.sides_are_alike else {name: ahead, f"-{name}": back}
        return found

    def _both_ways(self, name: str, times: Array, x: Array, line: Array, problem: Problem) -> tuple[Track, Track]:
        repetition, gauge = problem.repetition, Gauge()
        if repetition and (strobe_period(problem) or not repetition.period) and not any(problem.accelerates):
            # Patches lie along x, so a slanting line takes longer to cross each, and one along y crosses none.
            crosses = repetition.cell and DIRECTIONS[name][1]
            cell = repetition.cell * self._stride(name) / self.grid.spacings[0] if repetition.cell and crosses else None
            x, line, gauge = gauged(problem, times, x, line, cell)
        return both_ways(times, x, line, problem.scales, accelerates=problem.accelerates, gauge=gauge)

    def slant(self, name: str, found: Track, arrival: Array) -> float:
        """1 - cos of the angle between a line and the front's normal, where the front last crossed it."""
        (down, across), (hx, hy) = DIRECTIONS[name], self.grid.spacings
        steps = round(0.9 * found.positions[np.isfinite(found.positions)][-1] / self._stride(name))
        row, column = self.centre[0] + down * steps, self.centre[1] + across * steps
        if not (0 < row < self.grid.shape[0] - 1 and 0 < column < self.grid.shape[1] - 1):
            return 0.0
        along_x = (arrival[row, column + 1] - arrival[row, column - 1]) / hx
        along_y = (arrival[row + 1, column] - arrival[row - 1, column]) / hy
        steepest, along_line = math.hypot(along_x, along_y), abs(along_x * across * hx + along_y * down * hy)
        return 1 - along_line / self._stride(name) / steepest if steepest > 0 else 0.0
