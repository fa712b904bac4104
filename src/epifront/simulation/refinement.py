"""Repeating a run on finer grids, and for longer, until two agree well enough."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic

import numpy as np

from epifront.errors import BlowUpError, ConvergenceError, InputError
from epifront.simulation.backend import Orders, Plan, Unsuited
from epifront.simulation.domain import TIGHTEST_STEP, Domain, R, Speeds
from epifront.simulation.options import DEFAULT_TOLERANCE
from epifront.simulation.progress import Progress
from epifront.simulation.trust import TRUSTED_ARRIVAL

# Two grids that blow up within this share of the time show the model's blow-up, and not their own.
_SAME_BLOW_UP = 1e-3
# Three grids can flatter the order of convergence, so only this share of it is counted on.
_ORDER_BELIEVED = 0.8


@dataclass
class RefinedRun(Generic[R]):
    """A difference between `coarse` and `fine`, times `share`, estimates the error of `fine`."""

    domain: Domain[R]
    coarse: R
    fine: R
    share: float
    field_error: float
    arrival_error: float
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def speeds(self) -> Speeds:
        return self.domain.speeds(self.coarse, self.fine, self.share)

    @property
    def refined_for(self) -> str:
        """Beside a coast or an intervention's edge the fields converge slowly, so arrival times decide by default."""
        if self.domain.problem.options.tolerance:
            return "fields"
        if self.domain.open_ended and self.speeds.overall:
            return "speed"
        return "fields" if self.domain.problem.environment.uniform else "arrival_times"

    @property
    def excess(self) -> float:
        """The error over what is allowed, in what the grid is refined for. It says nothing of the other outputs."""
        if self.refined_for == "speed":
            return self.speeds.excess
        excess = self.field_error / (self.domain.problem.options.tolerance or DEFAULT_TOLERANCE)
        if self.refined_for == "arrival_times":
            return min(excess, self.arrival_error / (TRUSTED_ARRIVAL * self.domain.duration) or math.inf)
        return max(excess, self.speeds.excess) if self.domain.open_ended else excess


class Refinement(Generic[R]):
    """It starts with the pass on the `coarsest` grid that succeeds, and `solve` goes on from there."""

    def __init__(self, domain: Domain[R], progress: Progress | None) -> None:
        self.domain, self.progress = domain, progress
        plan, earlier = domain.first_plan(), math.inf
        if shortage := domain.shortage(domain.following(plan)):
            raise InputError(shortage)
        for grids in range(1, domain.blow_up_grids + 1):
            try:
                self.coarsest = self._record(plan)
                return
            except Unsuited:
                if grids > 1 or not domain.may_be_too_coarse(plan):
                    raise
                plan = domain.following(plan)
            except BlowUpError as error:
                if abs(error.time - earlier) < _SAME_BLOW_UP * error.time or grids == domain.blow_up_grids:
                    raise
                plan, earlier = domain.following(plan), error.time

    def _record(self, plan: Plan, *others: R) -> R:
        """The `others` keep up with it if it needs longer."""
        recording = self.domain.recording(plan)
        recording.run_to(self.domain.duration, self.progress)
        while self.domain.lengthen(recording):
            for each in (*others, recording):
                each.run_to(self.domain.duration, self.progress)
        return recording

    def solve(self) -> RefinedRun[R]:
        domain, coarse, solution, earlier = self.domain, self.coarsest, None, None
        plan = domain.following(coarse.plan)
        while True:
            try:
                fine = self._record(plan, coarse)
            except ConvergenceError as error:
                # A grid too fine to finish does not undo what the coarser ones have shown.
                if solution is None or domain.open_ended or isinstance(error, BlowUpError):
                    raise
                return solution
            (change, arrival_change), ratio = domain.changes(coarse, fine), coarse.plan.fineness / plan.fineness
            order = _order(domain.backend.orders(domain.problem, fine.control), change, ratio, earlier)
            share, earlier = 1 / (ratio**order - 1), (change, ratio)
            # An error in the rates adds up over the run.
            unseen = plan.backend.unseen_error(domain.problem, plan) * (
                1 + domain.duration / domain.problem.scales.time
            )
            solution = RefinedRun(
                domain, coarse, fine, share, share * change + unseen + TIGHTEST_STEP, share * arrival_change
            )
            if solution.excess <= 1 or domain.problem.options.spacing:
                return solution
            if not (finer := domain.finer(fine, solution.excess, order)):
                return solution
            if shortage := domain.shortage(finer):
                solution.warnings.append(f"No finer grid fits: {shortage}")
                return solution
            coarse, plan = fine, finer


def _order(orders: Orders, change: float, ratio: float, earlier: tuple[float, float] | None) -> float:
    """What the problem's smoothness promises, and after three grids rather less than they show."""
    if earlier is None or not change:
        return orders.expected
    tried = np.linspace(0.5, 8, 151)
    predicted = ratio**tried * (earlier[1] ** tried - 1) / (ratio**tried - 1)
    seen = float(np.interp(earlier[0] / change, predicted, tried))
    return min(max(_ORDER_BELIEVED * seen, orders.lowest), orders.highest)
