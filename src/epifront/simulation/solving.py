"""From a problem to its solution, in the domain and with the backend that it calls for."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from epifront.simulation.backend import Backend, Unsuited
from epifront.simulation.backends import backends_for
from epifront.simulation.checkpoints import Checkpoints
from epifront.simulation.introduction import endemic_regions, replacements
from epifront.simulation.line.domain import LineDomain, allowed_error
from epifront.simulation.line.recording import LineRecording
from epifront.simulation.problem import Problem
from epifront.simulation.progress import Progress
from epifront.simulation.refinement import RefinedRun, Refinement
from epifront.simulation.speed_fit import MeasuredSpeed

Result = TypeVar("Result")


def solve(problem: Problem, checkpoints: Checkpoints, progress: Progress | None) -> RefinedRun:
    def solved_by(backend: type[Backend]) -> RefinedRun:
        if not problem.options.sides:
            return first_grid(problem, backend, progress).solve()
        from epifront.simulation.plane.domain import PlaneDomain

        return Refinement(PlaneDomain(problem, backend, checkpoints), progress).solve()

    with checkpoints.opened():
        return by_best_backend(problem, solved_by, checkpoints.passes)


def by_best_backend(
    problem: Problem, solved_by: Callable[[type[Backend]], Result], begun: Sequence[str] = ()
) -> Result:
    """If passes with these names have been `begun` by the last resort, that choice stands."""
    *preferred, last = backends_for(problem)
    for backend in () if any(name.endswith(last.name) for name in begun) else preferred:
        with suppress(Unsuited):
            return solved_by(backend)
    return solved_by(last)


def first_grid(problem: Problem, backend: type[Backend], progress: Progress | None) -> Refinement[LineRecording]:
    """If the default introduction starts no advancing front, others are tried, and the clearest front is kept."""
    best = Refinement(domain := LineDomain(problem, backend), progress)
    is_default = problem.introduces and domain.open_ended and domain.growing
    if not (problem.dynamics and is_default) or problem.scales.unstable:
        return best
    for patch in (*endemic_regions(problem.dynamics), *replacements(problem.dynamics)):
        speed = best.coarsest.spread
        if speed and speed.value > speed.error:
            break
        if speed and patch.is_region and speed.error < allowed_error(problem, speed) < -speed.value:
            continue
        if patch.is_wide_region and best.coarsest.track.is_blocked:
            continue
        other = Refinement(LineDomain(Problem(problem.environment, problem.options, patch), backend), progress)
        if (other_speed := other.coarsest.spread) and (not speed or _is_clearer(other_speed, speed)):
            best = other
    return best


def _is_clearer(one: MeasuredSpeed, other: MeasuredSpeed) -> bool:
    """An advance counts most. What stands still may be only the spot that a retreat has shrunk to."""
    if one.value > one.error:
        return True
    moves, other_moves = (abs(speed.value) > 2 * speed.error for speed in (one, other))
    return moves if moves != other_moves else one.error < other.error
