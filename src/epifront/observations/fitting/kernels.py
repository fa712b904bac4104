"""What a fit must refuse, or say, for a model with kernels."""

from collections.abc import Iterator

from epifront.errors import InputError
from epifront.local.kernel_shapes import has_directed_kernel, has_two_bearings
from epifront.model.model import Model, origin_of, system_of
from epifront.observations.fitting.problem import FitProblem
from epifront.studies.answers import PeriodicAnswers, answers_of
from epifront.waves.long_jumps import acceleration, rare_jumps_note


def check_kernels(problem: FitProblem, method: str, bearing: float | None) -> None:
    model = problem.free.model
    if not model.kernels:
        return
    answers, system = answers_of(model), system_of(model)
    dynamics = answers.averaged
    if answers.has_fat_tail and not answers.accelerates:
        raise InputError(acceleration(dynamics)[1])
    if method == "speed" and (law := answers.accelerates and acceleration(dynamics)[0]):
        message = "this tail is so fat that the front accelerates, and has no speed to match. Use --method arrivals."
        raise origin_of(model).error("kernels", law.kernel, message)
    if has_two_bearings(model) and has_directed_kernel(model) and bearing is None:
        raise InputError(
            "a kernel in x alone that is not even says nothing of the plane. Write it in x and y; or for a straight "
            "front, give --method speed with --bearing 90 or 270."
        )
    used = (system.distributions[convolution.distribution] for convolution in system.convolutions)
    lattice = next((entry for entry in used if entry.family == "neighbours"), None)
    if lattice and (problem.seen.plane or method != "speed"):
        message = (
            "a lattice is fitted only to places along a line, with --method speed, since in the plane its speed "
            "depends on the direction. Otherwise use a kernel such as gaussian."
        )
        raise origin_of(model).error("kernels", lattice.name, message)


def far_tail_warnings(model: Model) -> Iterator[str]:
    """For the fitted values."""
    if isinstance(answers := answers_of(model), PeriodicAnswers):
        return
    dynamics = answers.averaged
    if (edge := dynamics.edge) and edge.block.kernels and (note := rare_jumps_note(dynamics, edge)):
        yield note
