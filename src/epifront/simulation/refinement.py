"""Running longer and on finer grids until the speed and the fields are known well enough."""

from dataclasses import dataclass, field

import numpy as np

from epifront.arrays import Array
from epifront.errors import BlowUpError, ConvergenceError
from epifront.model.model import system_of
from epifront.simulation.domain import MOST_VALUES, Domain
from epifront.simulation.introduction import endemic_regions, replacements
from epifront.simulation.problem import Problem
from epifront.simulation.progress import Progress
from epifront.simulation.recording import FRAMES, Recording
from epifront.simulation.speed_fit import STANDSTILL, Estimate
from epifront.simulation.tracking import Track, track
from epifront.simulation.trust import TRUSTED_SHARE

SPEED_TARGET = 1e-3
DEFAULT_TOLERANCE = 1e-3
# In the units of Integrator.work, which are about microseconds.
_WORK_FOR_DURATION = 5e6
_WORK_BY_DEFAULT = 6e7
_WORK_ON_REQUEST = 6e8
_DEEPEST_LEVEL = 9


@dataclass
class Solution:
    recording: Recording
    fields: Array
    track: Track
    speed: Estimate | None
    field_error: float
    field_limit: float
    relative_speed_error: float | None
    refined_for: str
    warnings: list[str] = field(default_factory=list)

    @property
    def fields_good(self) -> bool:
        return self.field_error <= self.field_limit


class Refinement:
    def __init__(self, problem: Problem, progress: Progress | None) -> None:
        self.problem, self.progress, self.domain = problem, progress, Domain(problem)
        self.duration = self._first = self._first_duration()
        # With nothing else asked for, the run exists to measure the speed.
        self.measures_speed = problem.options.until is None

    def _first_duration(self) -> float:
        problem, scales = self.problem, self.problem.scales
        if problem.options.until or self.domain.growing or system_of(problem.model).coordinates:
            return problem.first_duration
        crossing = self.domain.grid.x[-1] / scales.length * scales.time / 2
        return float(f"{min(problem.first_duration, max(crossing / 2, 4 * scales.time)):.2g}")

    def _track(self, recording: Recording, fields: Array | None = None) -> Track:
        fields, infected = recording.fields() if fields is None else fields, self.problem.infected
        x, hosts = recording.integrator.grid.x, None if self.problem.varies_in_space else fields[-1][:, ~infected]
        return track(recording.times, x, fields[..., infected], self.domain.mirrored, self.problem.scales, hosts)

    def _start(self, level: int) -> Recording:
        recording = Recording(self.problem, self.domain, level, self._first / FRAMES)
        recording.run_to(self.duration, self.progress)
        return recording

    def coarsest(self) -> tuple[Recording, Track]:
        """The first grid on which the run succeeds. A blow-up counts only once a finer grid agrees on its time."""
        earlier = np.inf
        for level in range(4):
            try:
                recording = self._start(level)
                return recording, self._lengthen([recording])
            except BlowUpError as error:
                if abs(error.time - earlier) < 1e-3 * error.time or level == 3:
                    raise
                earlier = error.time
        raise AssertionError

    def _lengthen(self, recordings: list[Recording]) -> Track:
        """Run on, by factors of 3/2 and 4/3, while the finest recording leaves the speed unsettled."""
        while True:
            found = self._track(recordings[-1])
            if not self.measures_speed or not self._worth_continuing(recordings[-1], found):
                return found
            doubled = round(self.duration / self._first * 2) % 3 == 0
            self.duration = float(f"{self.duration * (4 / 3 if doubled else 3 / 2):.12g}")
            for recording in recordings:
                recording.run_to(self.duration, self.progress)

    def _worth_continuing(self, recording: Recording, found: Track) -> bool:
        integrator, problem = recording.integrator, self.problem
        budget = _WORK_FOR_DURATION * (3**recording.level + problem.numerics.size / 4)
        if found.reached_the_end or integrator.work > budget or 4 * integrator.state.size > MOST_VALUES:
            return False
        if not problem.numerics.diffusion[problem.infected].any():
            return False
        if found.speed:
            return found.speed.error > (0.55 if recording.level == 0 else 0.65) * self.allowed(found.speed)
        peaks = recording.fields()[..., problem.infected].max(axis=1) / problem.scales.densities[problem.infected]
        died_out = peaks[-1].max() <= min(1e-6 * peaks.max(), peaks[len(peaks) * 3 // 4].max())
        return not died_out and self.duration < 30 * self._first

    def allowed(self, speed: Estimate) -> float:
        return SPEED_TARGET * self._size_of(speed)

    def _size_of(self, speed: Estimate) -> float:
        return max(abs(speed.value), STANDSTILL * self.problem.scales.length / self.problem.scales.time)

    def solve(self, coarse: Recording) -> Solution:
        options, changes = self.problem.options, [np.inf]
        solution: Solution | None = None
        while True:
            try:
                fine = self._start(coarse.level + 1)
                self._lengthen([coarse, fine])
            except ConvergenceError as error:
                # A grid too fine to finish does not undo what the coarser ones have shown.
                if solution is None or self.measures_speed or isinstance(error, BlowUpError):
                    raise
                return solution
            fields = fine.fields()
            found, change = self._track(fine, fields), self._field_change(coarse, fine, fields)
            expected = 4.0 if self.problem.smooth and not fine.integrator.driven_negative else 2.0
            gain = expected if len(changes) == 1 else float(np.clip(0.7 * changes[-1] / max(change, 1e-300), 1.5, 8))
            changes.append(change)
            field_error = change / (gain - 1) + 1e-14
            speed, grid_error = self._speed(self._track(coarse), found, expected, fine)
            fields_good = field_error <= (options.tolerance or DEFAULT_TOLERANCE)
            if speed and self.measures_speed:
                grid_good = min(grid_error / 0.35, speed.error) < self.allowed(speed)
                good = (fields_good or not options.tolerance) and grid_good
            else:
                good = fields_good
            affordable = 4.5 * fine.integrator.work < (_WORK_ON_REQUEST if options.tolerance else _WORK_BY_DEFAULT)
            for_speed = bool(speed) and self.measures_speed and not options.tolerance
            limit = TRUSTED_SHARE if for_speed else options.tolerance or DEFAULT_TOLERANCE
            speed_error = speed.error / self._size_of(speed) if speed else None
            aim = "speed" if for_speed else "fields"
            solution = Solution(fine, fields, found, speed, field_error, limit, speed_error, aim)
            solution.warnings = self._warnings(solution)
            if good or not affordable or fine.level >= _DEEPEST_LEVEL or 2 * fine.integrator.state.size > MOST_VALUES:
                return solution
            coarse = fine

    def _speed(self, coarse: Track, fine: Track, gain: float, recording: Recording) -> tuple[Estimate | None, float]:
        """The fine grid's speed with its whole error, and the part of that which is due to the grid."""
        if not fine.speed:
            return None, 0.0
        if not coarse.speed:
            grid_error = 0.1 * abs(fine.speed.value)
        else:
            grid_error = abs(fine.speed.value - coarse.speed.value) / (gain - 1)
        if self.problem.jumps.any:
            # Errors of either sign meet at a jump, and two grids can agree by chance.
            grid_error = max(grid_error, 2 * recording.integrator.softness * abs(fine.speed.value))
        return Estimate(fine.speed.value, fine.speed.error + grid_error), grid_error

    def _field_change(self, coarse: Recording, fine: Recording, fields: Array) -> float:
        """The largest difference between two grids after the start, relative to each field's peak at that time."""
        rough, smooth = coarse.integrator.grid, fine.integrator.grid
        nodes = np.arange(max(rough.first, -(-smooth.first // 2)), min(rough.last, smooth.last // 2) + 1)
        change = np.abs(coarse.fields()[1:, nodes - rough.first] - fields[1:, 2 * nodes - smooth.first])
        if not self.problem.smooth:
            # A compartment that does not move keeps a jump, and the two nodes beside it hold averages.
            beside = np.minimum(np.minimum(change[:, :-2], change[:, 2:]), change[:, 1:-1])
            change = np.where(self.problem.numerics.diffusion > 0, change[:, 1:-1], beside)
        peaks = fields.max(axis=1)
        peaks = np.maximum(peaks[1:], 1e-3 * peaks.max(axis=0))
        return float((change.max(axis=1) / np.where(peaks > 0, peaks, np.inf)).max())

    def _warnings(self, solution: Solution) -> list[str]:
        names, warnings, speed = self.problem.model.compartments, list(self.problem.warnings), solution.speed
        for index, (time, place) in solution.recording.integrator.driven_negative.items():
            warnings.append(
                f"The equation for {names[index]} takes from it when it is empty (first at t = {time:.4g}, "
                f"x = {place:.4g}), and it was held at zero. "
                f"Make the loss vanish with {names[index]}, or check the history."
            )
        if not solution.fields_good and solution.refined_for == "speed":
            warnings.append(
                f"The grid was refined for the speed alone. The fields are known only to {solution.field_error:.2g} of "
                "their peaks, since a front or a wake that is a little late spoils them. For the fields, give --until."
            )
        elif not solution.fields_good:
            warnings.append(
                f"Not converged: the fields are known only to {solution.field_error:.2g} of their peaks on the finest "
                "affordable grid. Try a shorter --until or a smaller --size; "
                "an irregular wake cannot be followed for long."
            )
        options, found = self.problem.options, solution.track
        remedy = "a longer --until" + ", or none" * bool(options.until)
        remedy = "a larger --size" + ", or none" * bool(options.size) if found.reached_the_end else remedy
        if speed and speed.error > self.allowed(speed):
            warnings.append(f"The front's speed is not settled to {SPEED_TARGET:.1%}. Try {remedy}.")
        if not speed and (found.spreads or (found.reached_the_end and not np.isnan(found.positions).all())):
            warnings.append(f"Infection spreads, but no steady speed could be measured. Try {remedy}.")
        if speed and (edge := self.problem.scales.edge) and edge.drag and speed.value + speed.error < edge.speed:
            warnings.append(
                f"If every strain is introduced, one drags another at {edge.speed:.5g} by a tail that this run does "
                "not show. That tail takes over late, and in a very long run it falls below what a number can hold."
            )
        if self.problem.introduces and not self.problem.numerics.diffusion[self.problem.infected].any():
            warnings.append("No infected compartment moves. What seems to advance is the introduction's own rim.")
        if not solution.fields[..., self.problem.infected].any():
            warnings.append("There is no infection anywhere on the line. Check --initial against --size.")
        return warnings


def first_grid(problem: Problem, progress: Progress | None) -> tuple[Refinement, Recording, Track]:
    """If the default introduction starts no advancing front, others are tried, and the clearest front is kept."""
    refinement = Refinement(problem, progress)
    coarse, found = refinement.coarsest()
    is_default = problem.introduces and refinement.measures_speed and refinement.domain.growing
    if not (problem.dynamics and is_default) or problem.scales.unstable:
        return refinement, coarse, found
    for patch in (*endemic_regions(problem.dynamics), *replacements(problem.dynamics)):
        speed = found.speed
        if speed and speed.value > speed.error:
            break
        if speed and patch.is_region and speed.error < refinement.allowed(speed) < -speed.value:
            continue
        other = Refinement(Problem(problem.model, problem.options, patch), progress)
        other_coarse, other_found = other.coarsest()
        if other_found.speed and (not speed or _is_clearer(other_found.speed, speed)):
            refinement, coarse, found = other, other_coarse, other_found
    return refinement, coarse, found


def _is_clearer(one: Estimate, other: Estimate) -> bool:
    """An advance counts most. What stands still may be only the spot that a retreat has shrunk to."""
    if one.value > one.error:
        return True
    moves, other_moves = (abs(speed.value) > 2 * speed.error for speed in (one, other))
    return moves if moves != other_moves else one.error < other.error


def solve(problem: Problem, progress: Progress | None) -> tuple[Problem, Solution]:
    refinement, coarse, _ = first_grid(problem, progress)
    return refinement.problem, refinement.solve(coarse)
