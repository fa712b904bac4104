"""The plane: grids that are each as much finer as the last error calls for, and the front's speed along transects."""

import json
import math
import shutil
from typing import Any

import numpy as np
import sympy as sp

from epifront.codegen.vectorised import ArrayFunction
from epifront.errors import remedy
from epifront.model.model import system_of
from epifront.model.scope import T, X, Y
from epifront.simulation.backend import Backend, Plan
from epifront.simulation.checkpoints import Checkpoints, gigabytes
from epifront.simulation.domain import TIGHTEST_STEP, Domain, RunArrays, Speeds
from epifront.simulation.kernels import require_sites
from epifront.simulation.labels import Labels
from epifront.simulation.landmarks import equation_parts, given_parts, landmarks
from epifront.simulation.plane.comparison import GridComparison
from epifront.simulation.plane.extents import extent_errors
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.plane.recording import SNAPSHOTS, PlaneRecording
from epifront.simulation.problem import Problem
from epifront.simulation.repeating.clock import snapshot_times
from epifront.simulation.speed_fit import MeasuredSpeed, grid_error, mean_speed
from epifront.simulation.symmetry import is_mirrored
from epifront.simulation.tracking import Track
from epifront.simulation.trust import TRUSTED_SPEED

# Between two grids' spacings. Below the least, their difference would no longer show the error.
_FIRST_RATIO, _LEAST_RATIO = 1.5, 1.3
# With cells this many widths of the front, the ripples of a wide stencil can outrun it, and grow in a long run.
_RIPPLES_OUTRUN = 1.3
# In about microseconds of one core: a minute, and twenty.
_WORK_BY_DEFAULT, _WORK_ON_REQUEST = 6e7, 1.2e9
# A small seed is not worth more cells along a side than this on the first grid; finer grids follow if it matters.
_MOST_CELLS_FOR_DETAIL = 500
# Errors of either sign meet at a jump and two grids can agree by chance, so no speed is then known better than this.
_SPEED_ERROR_AT_A_JUMP = 2e-3


class PlaneDomain(Domain[PlaneRecording]):
    blow_up_grids = 2

    def __init__(self, problem: Problem, backend: type[Backend], checkpoints: Checkpoints) -> None:
        super().__init__(problem, backend, checkpoints)
        assert problem.options.sides
        self.sides, self.mirrored = problem.options.sides, is_mirrored(problem)
        coarsest = min(self.resolution.spacing * problem.scales.length, 2 * self._detail())
        self.coarsest = self._grid(max(coarsest, _FIRST_RATIO * (problem.options.spacing or 0.0))).spacing

    def _detail(self) -> float:
        """The width of the narrowest feature of what is given, seen along both axes through its extremes."""
        problem, model, times = self.problem, self.problem.model, np.linspace(0, self.duration, 5)
        given, found, probes = [*problem.given, *equation_parts(model)], problem.environment.detail, problem.probes
        for part in dict.fromkeys(p for e in given for axis in (X, Y) for p in given_parts(model, e, axis)):
            function = ArrayFunction([part], (system_of(model).parameters, (T, X, Y)))
            values = function.array(probes["x"].shape, problem.numerics.parameters, (times[2], *probes.values()))[0]
            unusual = np.nan_to_num(np.abs(values - np.median(values)))
            marked = np.flatnonzero(unusual == unusual.max())
            x, y = (sp.Float(axis[marked[len(marked) // 2]]) for axis in probes.values())
            for line, side in zip((part.xreplace({Y: y}), part.xreplace({X: x, Y: X})), self.sides, strict=True):
                found = min(found, landmarks(model, [line], X, (-side / 2, side / 2), times, 2**13).shortest)
        return max(found, math.sqrt(self.sides[0] * self.sides[1]) / _MOST_CELLS_FOR_DETAIL / 2)

    def _grid(self, spacing: float) -> PlaneGrid:
        if sites := self.problem.kernels.lattice:
            grid = PlaneGrid.of_sites(self.sides, sites, self.problem.options.boundary)
            require_sites(min(grid.shape), sites)
            return grid
        return PlaneGrid.with_spacing(self.sides, spacing, self.problem.options.boundary)

    def _plan_at(self, spacing: float) -> Plan:
        """A lattice keeps its own spacing, and takes the steps that would go with this one."""
        grid = self._grid(spacing)
        return self._plan(
            grid, grid.quarter if self.mirrored else grid, spacing / self.coarsest if grid.lattice else None
        )

    def first_plan(self) -> Plan:
        spacing = self.problem.options.spacing
        return self._plan_at(_FIRST_RATIO * spacing if spacing else self.coarsest * self.resolution.head_start)

    def following(self, plan: Plan) -> Plan:
        # Whole cells can leave the first grid a little finer than asked, and the given spacing should still follow.
        spacing, last = self.problem.options.spacing, self._spacing_of(plan)
        return self._plan_at(min(spacing, last / 1.4) if spacing else last / _FIRST_RATIO)

    def may_be_too_coarse(self, plan: Plan) -> bool:
        is_coarse = plan.grid.spacing > _RIPPLES_OUTRUN * self.problem.scales.length
        return is_coarse and not self.problem.options.spacing

    def _spacing_of(self, plan: Plan) -> float:
        return float(plan.fineness * self.coarsest if plan.grid.lattice else plan.grid.spacing)

    def finer(self, fine: PlaneRecording, excess: float, order: float) -> Plan | None:
        """It aims a half beyond the goal. Work grows as the fourth power of the ratio, where stability binds."""
        budget = _WORK_ON_REQUEST if self.problem.options.tolerance else _WORK_BY_DEFAULT
        ratio = min(max((1.5 * excess) ** (1 / (order + 1)), 1.35), 2.0, (budget / fine.control.work) ** 0.25)
        if ratio < _LEAST_RATIO or fine.plan.tolerance <= TIGHTEST_STEP:
            return None
        return self._plan_at(self._spacing_of(fine.plan) / ratio)

    def shortage(self, plan: Plan) -> str | None:
        problem, folder, (rows, columns) = self.problem, self.checkpoints.disk, plan.grid.shape
        times = snapshot_times(problem.repetition, self.duration, problem.options.snapshots, SNAPSHOTS)
        needed = 8.0 * plan.computed.cells * problem.numerics.size * (len(times) + 2)
        needed, free = needed - self.checkpoints.held(plan.name), shutil.disk_usage(folder).free
        if (memory := super().shortage(plan)) or needed <= free:
            return memory
        return (
            f"the snapshots of a grid of {columns:,} x {rows:,} cells need {gigabytes(needed)} in {folder}; "
            f"{gigabytes(free)} is free. "
        ) + remedy(
            snapshots="fewer --snapshots",
            spacing="a wider --spacing",
            checkpoint="a --checkpoint folder on a larger disk",
        )

    def recording(self, plan: Plan) -> PlaneRecording:
        return PlaneRecording(self.problem, plan, self.checkpoints)

    def changes(self, coarse: PlaneRecording, fine: PlaneRecording) -> tuple[float, float]:
        comparison = GridComparison(self.problem, coarse, fine)
        return comparison.fields(), comparison.arrivals()

    def _tracks(self, recording: PlaneRecording) -> dict[str, Track]:
        times, samples = np.array(recording.sample_times), np.array(recording.samples)
        return recording.transects.tracks(times, samples, self.problem)

    def speeds(self, coarse: PlaneRecording, fine: PlaneRecording, share: float) -> Speeds:
        """The overall one is the slowest, since a front that crosses a line at a slant only seems faster along it.

        With drift it is that along the ray towards +x.
        """
        environment, arrival, overall = self.problem.environment, fine.arrival(), None
        tracks = {} if environment.masked else self._tracks(fine)
        rough = self._tracks(coarse) if any(found.speed or found.growth for found in tracks.values()) else {}
        speeds = {
            name: MeasuredSpeed(
                found.speed.value, found.speed.error + grid_error(found.speed, rough[name].speed, share)
            )
            for name, found in tracks.items()
            if found.speed
        }
        name = "x"
        if speeds and self.problem.sides_are_alike:
            # Of those that cannot be told from the slowest, the best known.
            ceiling = min(abs(speed.value) + speed.error for speed in speeds.values())
            name = min(
                (n for n, s in speeds.items() if abs(s.value) - s.error <= ceiling), key=lambda n: speeds[n].error
            )
            value, error = speeds[name]
            error += abs(value) * fine.transects.slant(name, tracks[name], arrival)
            overall = MeasuredSpeed(
                value, max(error, _SPEED_ERROR_AT_A_JUMP * abs(value) if self.problem.jumps.any else 0)
            )
        tracked = any(found.spreads for found in tracks.values())
        spreads = tracked or np.count_nonzero(arrival > self.duration / 2) > np.count_nonzero(arrival == 0) > 0
        remedy = "a larger --size and a longer --until" + (
            ", or --radial" if self.problem.is_even and not self.problem.kernels.densities else ""
        )
        opposite, spread = overall if self.mirrored else None, None
        if not self.problem.sides_are_alike:
            overall, opposite = speeds.get("x"), speeds.get("-x")
            spread = overall and opposite and mean_speed(overall, opposite)
        unmeasured = tracked and environment.uniform
        growths = (found.growth.beside(rough[name].growth) for name, found in tracks.items() if found.growth)
        return Speeds(
            overall,
            bool(spreads),
            unmeasured,
            TRUSTED_SPEED,
            remedy,
            0.0,
            speeds,
            opposite,
            spread,
            next(growths, None),
            {"front": marks} if overall and (marks := tracks[name].marks) else {},
        )

    def extents(self, coarse: PlaneRecording, fine: PlaneRecording, share: float) -> tuple[dict, dict[str, Any]]:
        return extent_errors(coarse, fine, share)

    def layout(self, fine: PlaneRecording, speeds: Speeds, labels: Labels) -> RunArrays:
        # A fit needs no xarray, which is slow to import.
        from epifront.simulation.plane.snapshots import lazy_snapshots, on_habitat

        grid, habitat = fine.plan.grid, self.problem.environment.habitat(fine.plan.grid)
        coordinates = {
            "t": ("t", fine.times, labels("time", "time")),
            "y": ("y", grid.y, labels("y", "length")),
            "x": ("x", grid.x, labels("x", "length")),
        }
        by_direction = json.dumps({name: speed._asdict() for name, speed in speeds.by_direction.items()})
        attributes = {"geometry": "plane", "size": np.array(grid.sides), "front_speeds": by_direction}
        maps = [fine.arrival(), on_habitat(fine.peak(), habitat)]
        return RunArrays(("y", "x"), lazy_snapshots(fine, habitat), maps, coordinates, attributes)
