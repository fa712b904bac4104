"""The error of each output of a run, whether that output can be trusted, and what to warn of.

They differ widely. A narrow front that is a little late spoils the fields, yet hardly moves an arrival time or a total.
"""

import json
from collections.abc import Iterator

import numpy as np

from epifront.errors import worded
from epifront.simulation.options import DEFAULT_TOLERANCE
from epifront.simulation.refinement import RefinedRun
from epifront.simulation.speed_fit import speed_size
from epifront.simulation.trust import TRUSTED_ARRIVAL, TRUSTED_SHARE, TRUSTED_SPEED, in_words

# As a power of e. Beyond it, what is left of the tail that a line keeps is too short for a speed to 0.1%.
_DEEPEST_SWING = 430.0


class Verdicts:
    """`errors` are relative, by output. `unresolved` says what both grids miss, so that no error can vouch for any."""

    def __init__(self, solution: RefinedRun, has_arrivals: bool, unresolved: list[str]) -> None:
        domain = solution.domain
        self.solution, self.problem, self.unresolved = solution, domain.problem, unresolved
        extents, details = domain.extents(solution.coarse, solution.fine, solution.share)
        self.errors = {"fields": solution.field_error}
        self.errors |= {"arrival_times": solution.arrival_error / domain.duration} if has_arrivals else {}
        speeds = [solution.speeds.overall, *([] if self.problem.sides_are_alike else [solution.speeds.opposite])]
        errors = [s.error / speed_size(s, self.problem.scales, solution.speeds.spread) for s in speeds if s]
        # The opposite edge alone does not vouch for a front whose speed could not be measured.
        has_speed = solution.speeds.overall or (errors and self.problem.accelerates[0])
        self.errors |= extents | ({"speed": max(errors)} if has_speed else {})
        limits = dict.fromkeys(self.errors, TRUSTED_SHARE) | {"arrival_times": TRUSTED_ARRIVAL, "speed": TRUSTED_SPEED}
        if solution.refined_for == "fields":
            limits["fields"] = self.problem.options.tolerance or DEFAULT_TOLERANCE
        self.poor = [output for output, error in self.errors.items() if not error <= limits[output]]
        self.trusted = {output: output not in self.poor and not unresolved for output in self.errors}
        goal_missed = solution.refined_for == "arrival_times" and solution.excess > 1
        self.converged = "fields" not in self.poor and not goal_missed
        self.attributes = details | {
            "field_error": solution.field_error,
            "converged": int(self.converged),
            "refined_for": solution.refined_for,
            "trusted": json.dumps(self.trusted),
            "accuracy": json.dumps({name: {"error": e, "limit": limits[name]} for name, e in self.errors.items()}),
            "warnings": "\n".join(map(worded, self._warnings())),
        }

    @property
    def stands_still(self) -> bool:
        """Whether the front's speed cannot be told from zero, and is known well beside the model's own scale."""
        speed, scales = self.solution.speeds.overall, self.problem.scales
        return bool(speed and abs(speed.value) <= speed.error <= TRUSTED_SPEED * speed_size(speed, scales))

    def _warnings(self) -> Iterator[str]:
        problem, solution, speeds, speed = (
            self.problem,
            self.solution,
            self.solution.speeds,
            self.solution.speeds.overall,
        )
        yield from (*solution.domain.checkpoints.warnings, *problem.warnings, *solution.warnings, *self.unresolved)
        for name, when in solution.fine.control.driven_negative.items():
            yield (
                f"The equation for {name} takes from it when it is empty (by {when}), and it was held at zero. "
                f"Make the loss vanish with {name}, or check the history."
            )
        # The speed has a warning of its own, since its remedy is a larger domain rather than a finer grid.
        if poor := [output for output in self.poor if output != "speed"]:
            yield self._coarse_grid(poor)
        if self.errors.get("speed", 0.0) > speeds.target:
            yield f"The front's speed is not settled to {100 * speeds.target:g}%. Try {speeds.remedy}."
        if any(problem.accelerates):
            if not speeds.growth and not problem.environment.masked:
                yield f"The run is too short to show how the front's position grows. Try {speeds.remedy}."
        elif not speed and speeds.unmeasured:
            yield f"Infection spreads, but no steady speed could be measured. Try {speeds.remedy}."
        if speed and problem.repetition and problem.repetition.lengths and not speeds.marks:
            yield f"The run covers too few periods, so this speed is not the mean over them. Try {speeds.remedy}."
        if speed and problem.outlook.seasonal_swing > _DEEPEST_SWING:
            yield "Each season draws on traces too faint for a number to hold, so this speed may be too low."
        if speed and problem.kernels.are_unjudged:
            yield "The far tail of a kernel cannot be judged, so this speed may not last."
        if problem.is_only_carried:
            yield (
                "Infection is only carried along, so its edge moves exactly with the drift. Any grid smears that edge, "
                "and the smear grows and runs ahead. Give the infected some diffusion."
            )
        if (
            speed
            and not speeds.opposite
            and problem.has_open_ends
            and solution.domain.open_ended
            and not problem.accelerates[1]
        ):
            yield "No steady speed could be measured for the opposite edge. Try a longer --until."
        if speed and (edge := problem.outlook.edge) and edge.drag and speed.value + speed.error < edge.speed:
            yield (
                f"If every strain is introduced, one drags another at {edge.speed:.5g} by a tail that this run does "
                "not show. That tail takes over late, and in a very long run it falls below what a number can hold."
            )
        if problem.introduces and not (problem.travels or problem.environment.patchy):
            yield "No infected compartment moves. What seems to advance is the introduction's own rim."
        if not np.array(solution.fine.control.highest_ever)[problem.infected].any():
            yield "There is no infection anywhere. Check --initial against --size."

    def _coarse_grid(self, poor: list[str]) -> str:
        solution, options, reached_goal = self.solution, self.problem.options, self.solution.excess <= 1
        known = {
            "fields": f"the fields are known only to {solution.field_error:.2g} of their peaks",
            "arrival_times": f"arrival times are known only to {solution.arrival_error:.2g}",
            "area_reached": f"the area reached is known only to {self.errors.get('area_reached', 0):.0%} of itself",
            "totals": f"the worst total is known only to {self.errors.get('totals', 0):.0%} of itself",
        }
        faults = "; ".join(known[output] for output in poor)
        if solution.refined_for == "speed" and not options.spacing:
            return (
                f"The grid was refined for the speed alone, and {faults}: a front or a wake that is a little late "
                "spoils them. For those, give --until."
            )
        if options.spacing or (options.tolerance and reached_goal):
            remedy = "a smaller --spacing"
        elif options.tolerance:
            remedy = "a --spacing, which lifts the limit on work"
        elif solution.refined_for == "arrival_times" and reached_goal:
            remedy = (
                f"--tolerance {TRUSTED_SHARE:g}, which refines the grid for the fields and not for arrival times alone"
            )
        else:
            remedy = "a --tolerance, which allows a longer run"
        warning = (
            f"{'Too coarse for some outputs' if self.converged else 'Not converged'}: {faults}, at a spacing of "
            f"{solution.fine.plan.grid.spacing:.3g}. Give {remedy}; or a shorter --until."
        )
        if "fields" in poor and not options.spacing:
            warning += " An irregular wake cannot be followed for long."
        good = [output for output, trusted in self.trusted.items() if trusted]
        return f"{warning} The {in_words(good)} can be trusted." if good else warning
