"""Explicit steps over the tiles that are awake, or implicit ones over all where stability holds those far back."""

import math
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.codegen.tile_loops import TileLoops, tile_loops, tile_rates
from epifront.codegen.tile_stencil import Stencil
from epifront.model.model import system_of
from epifront.model.switches import Jump, conditions
from epifront.simulation.backend import Attempt, Backend, Control, Orders, Plan, Resolution, Unsuited
from epifront.simulation.backends.tiles.blocks import tables
from epifront.simulation.backends.tiles.coefficients import Coefficients
from epifront.simulation.backends.tiles.explicit_methods import MERSON, Method
from epifront.simulation.backends.tiles.kinks import Kinks
from epifront.simulation.backends.tiles.limits import Limits
from epifront.simulation.backends.tiles.resources import Resources
from epifront.simulation.backends.tiles.steppers import Steppers
from epifront.simulation.backends.tiles.tile_set import TileSet
from epifront.simulation.checkpoints import Saved
from epifront.simulation.history import SampledHistory
from epifront.simulation.landmarks import equation_parts
from epifront.simulation.options import DEFAULT_TOLERANCE
from epifront.simulation.problem import Problem

_FEWEST_STEPS, _TRIAL_STEPS, _COARSEST_SOFTNESS = 64, 6, 2e-3
# The share of a peak below zero at which twelfth order is given up: about the default error of the fields.
_UNDERSHOOT = 2e-3
# Measured: values stepped in a microsecond, a step's overhead in values, and the cost of an implicit step of a cell.
_VALUES_PER_MICROSECOND, _OVERHEAD, _IMPLICIT_COST = 50, 3000, 8.0
# Infection that is nowhere above this share of the threshold of extinction, nor of the error allowed, is gone.
_LAST_TRACE = 1e-2
# Reading and writing the state takes about as long as this many stages.
_STAGES_OF_TRAFFIC = 2
_SAVED_FACTS, _SAVED_ARRAYS = ("implicit_steps", "next_trial", "reference"), ("tiles", "limits", "clock", "everywhere")


class Tiles(Backend):
    """Of fourth order, limited so that no density turns negative.

    `implicit_steps` is -1 while steps are explicit. `reference` holds the peaks from which the limits were last set.
    """

    name, order, first_step, keeps_maps, smooth = "order-4", 4, 1e-2, True, False
    history: SampledHistory

    def __init__(self, problem: Problem, plan: Plan) -> None:
        super().__init__(problem, plan)
        loops, tolerance, remembered = self._loops(problem), self.tolerance, problem.remembered
        self.resources = Resources(problem, loops, plan)
        self.history = SampledHistory(
            self.sampler, remembered, self.resources.history + self.resources.spare, tolerance
        )
        self.coefficients = Coefficients(self.sampler, loops, self.grid)
        self.tile_set = TileSet(loops, self.grid, self.sampler.start())
        self.state, self.maps = self.tile_set.state, self.tile_set.maps
        self.steppers = Steppers(self.coefficients, self.tile_set, self.history)
        self.kinks, self.method = Kinks(problem), MERSON
        self.limits = Limits(problem, self.tile_set.limits, tolerance, self.grid.spacing, self.smooth)
        self.implicit_steps, self.next_trial, self.reference = -1, 16, list[float]()
        self.tile_set.use_habitat(self.sampler.habitat)
        self.tile_set.clock[tables.LEVEL] = problem.arrival_level
        self.softness = _COARSEST_SOFTNESS * min(self.grid.spacing / problem.scales.length, 1.0) ** 2
        self.tile_set.numbers[:] = loops.packed(
            spacings=self.grid.spacings,
            extinction=problem.extinction,
            diffusion=self.coefficients.diffusion,
            parameters=problem.numerics.parameters,
            delays=problem.delays,
            widths=problem.jumps.bounds(self.softness, problem.jumps.typical_sizes()),
        )
        # A trace that no error estimate sees must still grow at the right rate.
        growing = problem.scales.time if problem.scales.unstable else math.inf
        # Even steps that are longer than they need be must shorten on a finer grid, or their error would not show.
        longest = problem.duration / _FEWEST_STEPS * min(tolerance / 3e-4, 1.0) ** (1 / 7)
        self._longest = min(longest, growing * 6 * tolerance**0.2), min(longest, growing * 3 * tolerance**0.25)

    @classmethod
    def _loops(cls, problem: Problem) -> TileLoops:
        system, environment = system_of(problem.model), problem.environment
        rates = tile_rates(system, tuple(system.parameters[index] for index in environment.varying), problem.dying)
        patchy, moving = environment.patchy, system.entries["diffusion"]
        groups = [i if i in patchy else -1 if i in moving else None for i in range(problem.numerics.size)]
        distinct = sorted({group for group in groups if group is not None})
        links = tuple(None if group is None else distinct.index(group) for group in groups)
        square = cls.smooth and len(set(problem.options.sides or ())) == 1
        return tile_loops(rates, Stencil(cls.order, bool(patchy) or environment.masked, links, square))

    @classmethod
    def resolution(cls, problem: Problem) -> Resolution:
        return Resolution(0.75, 3e-4, 5, min(_looseness(problem), 1.0) ** (1 / 8))

    @classmethod
    def orders(cls, problem: Problem, control: Control) -> Orders:
        """A coast is a staircase, and a density held at zero has a kink."""
        expected = 4.0 if cls.smooth and not control.stiff and Kinks(problem).are_absent(control.highest_ever) else 2.0
        expected = 1.5 if problem.environment.masked or control.driven_negative else expected
        return Orders(expected, 0.7, expected + 1.5)

    @classmethod
    def shortage(cls, problem: Problem, plan: Plan) -> str | None:
        return Resources(problem, cls._loops(problem), plan).shortage()

    def settle(self) -> None:
        self.tile_set.settle()

    def refresh(self) -> None:
        tile_set, time = self.tile_set, self.control.time
        tile_set.fixed = self.coefficients.layers(time)
        tile_set.wake_all()
        tile_set.tiles[tables.FRESH], tile_set.clock[[tables.EARLIER, tables.NOW]] = 1, time
        self._update_limits(self.control.peaks)

    def _update_limits(self, peaks: list[float]) -> None:
        self.reference = self.control.peaks
        self.limits.update(self.control.time, np.array(peaks), np.array(self.control.highest_ever))

    def prepare(self, left: float) -> None:
        control = self.control
        if not control.stable:
            middle = control.time + min(control.wanted, left) / 2
            control.stable = self.steppers.stable_step(control.time, middle, self._let_die_out())
            self._consider_implicit_steps()
        if self.implicit_steps < 0:
            self._choose_method(left)

    def _let_die_out(self) -> list[int]:
        """The compartments that are extinct everywhere. They are made zero, and stay so whatever the step."""
        problem, dying = self.problem, list(self.problem.dying)
        trace = _LAST_TRACE * np.minimum(problem.extinction[0], self.tolerance * problem.scales.densities[dying])
        # The peaks are those of the tiles awake, and so only a first look.
        if not dying or (np.array(self.control.peaks)[dying] > trace).any():
            return []
        if any(self.state[index].max() > allowed for index, allowed in zip(dying, trace, strict=True)):
            return []
        self.settle()
        self.tile_set.state[dying] = self.tile_set.spare[dying] = 0.0
        return dying

    def _choose_method(self, left: float) -> None:
        """The explicit one that covers what is `left` with least work."""
        control = self.control
        wanted = control.wanted / self.method.stride
        # A kink, or the cubics of a delay, would undo the fifth order.
        is_smooth = self.kinks.are_absent(control.highest_ever) and not self.history.longest
        methods = (method for method in self.tile_set.layout.methods if is_smooth or method.order == MERSON.order)
        longest = self.history.limit(control.time, self._longest[0])

        def work(method: Method) -> float:
            step = min(wanted * method.stride, longest, self._stable(method))
            return _cost(method) * max(-(-left * (1 - 1e-9) // step), 1)

        self.method = min(methods, key=work)
        control.wanted = wanted * self.method.stride

    def _consider_implicit_steps(self) -> None:
        """Try implicit steps where stability holds explicit ones far back, and less often each time they lose."""
        control, tile_set = self.control, self.tile_set
        # The time that explicit steps cover at best, for the cost of one of Merson's.
        covered = max(self._stable(method) / _cost(method) for method in tile_set.layout.methods)
        if self.implicit_steps >= 0:
            if self.implicit_steps >= _TRIAL_STEPS and control.wanted < _IMPLICIT_COST * covered:
                self.implicit_steps, self.next_trial = -1, int(1.3 * control.steps + 60 * _IMPLICIT_COST)
            return
        cost = _IMPLICIT_COST * np.count_nonzero(tile_set.tiles[tables.HABITAT]) / max(tile_set.awake, 1)
        hoped = min(self._longest[1], max(control.wanted, 3 * self.problem.scales.time * self.tolerance ** (1 / 3)))
        held_back = control.wanted > 0.3 * control.stable and hoped > 2 * cost * covered
        if held_back and control.steps >= self.next_trial and 4 * self.state.nbytes <= self.resources.spare:
            self.implicit_steps, control.stiff = 0, True

    def longest_step(self) -> float:
        return self._longest[1] if self.implicit_steps >= 0 else min(self._longest[0], self._stable(self.method))

    def _stable(self, method: Method) -> float:
        return self.control.stable * method.reach / MERSON.reach

    def attempt(self, step: float) -> Attempt:
        control, tile_set, implicit = self.control, self.tile_set, self.implicit_steps >= 0
        tile_set.clock[tables.STEP] = step
        if implicit:
            tile_set.settle()
            tile_set.wake_all()
            peaks, lowest, error = self.steppers.implicit(control.time, step)
            # This estimate is of a lower order, and held to the same tolerance would ask for far too much.
            error = error * 0.1 * (self.tolerance / 1e-4) ** 0.25
        else:
            peaks, lowest, error = self.steppers.explicit(control.time, step, self.method)
        values = tile_set.awake * tables.TILE**2 * len(peaks) + _OVERHEAD
        control.work += values * (_IMPLICIT_COST if implicit else _cost(self.method)) / _VALUES_PER_MICROSECOND
        if self.tolerance < error < math.inf:
            # A compartment that starts empty has no scale until a step has been tried.
            self._update_limits([old or new for old, new in zip(control.peaks, peaks, strict=True)])
        # Merson's estimate is of fifth order for a linear problem and of fourth for others, so this lies between.
        return Attempt(error / self.tolerance, 1 / 3 if implicit else 0.22, peaks, lowest)

    def accept(self, attempt: Attempt, at_stop: bool) -> dict[int, str]:
        control, tile_set, problem = self.control, self.tile_set, self.problem
        if self.implicit_steps >= 0:
            self.implicit_steps += 1
        tile_set.clock[tables.EARLIER], tile_set.clock[tables.NOW] = tile_set.clock[tables.NOW], control.time
        tile_set.accept(self.limits.keeps_awake)
        self.state = tile_set.state
        if self.limits.restless or (at_stop and self.limits.keeps_awake):
            tile_set.wake_all()
        if control.steps % 16 and all(map(_alike, attempt.peaks, self.reference)):
            return {}
        self._update_limits(attempt.peaks)
        lowest, highest_ever = np.array(attempt.lowest), np.array(control.highest_ever)
        if self.smooth and (lowest < -_UNDERSHOOT * np.maximum(attempt.peaks, 1e-6 * highest_ever)).any():
            raise Unsuited
        drained = problem.drained & (lowest < -1e-6 * np.maximum(highest_ever, problem.scales.densities))
        return dict.fromkeys(np.flatnonzero(drained).tolist(), "")

    def saved(self) -> Saved:
        facts, arrays = super().saved()
        facts |= {name: getattr(self, name) for name in _SAVED_FACTS} | {"awake": int(self.tile_set.awake)}
        facts["method"] = self.tile_set.layout.methods.index(self.method)
        return facts, arrays | {name: getattr(self.tile_set, name) for name in _SAVED_ARRAYS}

    def restore(self, facts: dict[str, Any], arrays: dict[str, Array]) -> None:
        super().restore(facts, arrays)
        self.implicit_steps, self.next_trial, self.reference = (facts[name] for name in _SAVED_FACTS)
        self.method = self.tile_set.layout.methods[facts.get("method", 0)]
        for name in _SAVED_ARRAYS:
            getattr(self.tile_set, name)[:] = arrays.pop(name)
        self.tile_set.spare[:], self.tile_set.awake = self.state, facts["awake"]
        self.tile_set.fixed = self.coefficients.layers(self.control.time)


class SixthOrderTiles(Tiles):
    """For a smooth solution on an uneven plane. It is limited likewise, and of lower order only beside a coast."""

    name, order = "order-6", 6

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Where a jump, extinction or uneven diffusion keeps the order low, a wider stencil gains nothing."""
        environment = problem.environment
        is_rough = problem.jumps.any or problem.options.extinction or environment.patchy or problem.drained.any()
        has_borders = environment.times or conditions([*problem.given, *equation_parts(problem.model)], Jump)
        return not (is_rough or has_borders or problem.options.boundary == "zero")

    @classmethod
    def resolution(cls, problem: Problem) -> Resolution:
        return Resolution(1.05, 3e-4, 5, min(_looseness(problem), 1.0) ** (1 / 8))


class SmoothTiles(Tiles):
    """Of twelfth order, which needs far fewer cells."""

    name, order, smooth = "order-12", 12, True

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Wide stencils ring beside a jump, and cannot be kept from going below zero."""
        rough = problem.jumps.any or problem.options.extinction or any(given.has(Jump) for given in problem.given)
        return not (rough or problem.varies_in_space or problem.environment.introduces or problem.drained.any())

    @classmethod
    def resolution(cls, problem: Problem) -> Resolution:
        return Resolution(1.45, 7e-5, 7, min(_looseness(problem), 10.0) ** (1 / 12))

    def before_breakdown(self) -> None:
        if (self.state.min(axis=(1, 2)) < -1e-9 * self.problem.scales.densities).any():
            raise Unsuited


def _cost(method: Method) -> float:
    """Of a step, over that of Merson's."""
    return (method.stages + _STAGES_OF_TRAFFIC) / (MERSON.stages + _STAGES_OF_TRAFFIC)


def _looseness(problem: Problem) -> float:
    """No grid much coarser than the tolerance calls for is worth running."""
    return (problem.options.tolerance or DEFAULT_TOLERANCE) / DEFAULT_TOLERANCE


def _alike(first: float, second: float) -> bool:
    return 0.5 * second <= first <= 2 * second
