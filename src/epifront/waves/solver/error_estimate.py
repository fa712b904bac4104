"""The errors of a wave, from solving it again at a higher degree on another interval."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.adaptation import BRIEF_CHECK, FINEST, lengthened
from epifront.waves.solver.collocation import Collocation
from epifront.waves.solver.end_state import state_behind
from epifront.waves.solver.ends import Projection
from epifront.waves.solver.factors import factorised
from epifront.waves.solver.frame import gains
from epifront.waves.solver.newton import bordered, newton, residual, units
from epifront.waves.solver.reactions import reactions
from epifront.waves.solver.setting import NoSolution
from epifront.waves.solver.wave import DiscreteWave

_ROUNDING, _BRIEF_FLOOR = 2e-10, 1e-8
_NOISE_DRAWS = 16
# If cutting the wake short moves the speed by this many floors, the rest of the wake may move it far more.
_OPEN_WAKE = 100


@dataclass(frozen=True)
class Solution:
    """`error` is in the profile, relative to each compartment's range. It holds as far as `trusted`.

    A wave with a sharp edge comes with a slightly `smoothed` one, for what cannot be computed on so thin a layer.
    One with a `sketch` has settled only the speed and the state behind, and its profile is still to be made from that.
    If its wake was not followed, it has a `destination`.
    """

    wave: DiscreteWave
    speed_error: float
    error: float
    trusted: float
    smoothed: DiscreteWave | None = None
    # An open wake is cut short for the check. A warm start takes the whole, or each would leave less.
    untrimmed: DiscreteWave | None = None
    sketch: DiscreteWave | None = None
    destination: Array | None = None

    @cached_property
    def behind(self) -> Array | None:
        return state_behind(self.wave) if self.destination is None else self.destination

    @property
    def settles(self) -> bool:
        return self.destination is not None or isinstance(self.wave.behind, Projection)

    def is_positive(self, slack: float = 1e-6) -> bool:
        """As far as it can be trusted: the open end of a retreating wave dips below zero."""
        breaks = self.wave.curve.breaks
        return self.wave.part(0, max(int(np.searchsorted(breaks, self.trusted, "right")) - 1, 1)).is_positive(slack)

    @property
    def residual(self) -> float:
        """How far the equations are from holding between the collocation points, relative to their largest term."""
        wave, curve = self.wave, self.wave.curve
        z = curve.within((curve.element.gauss[1:] + curve.element.gauss[:-1]) / 2)
        if wave.setting.is_sharp:
            # On the narrow elements at a sharp edge, second derivatives are mostly rounding.
            z = z[np.repeat(curve.widths > 1e-3 * wave.setting.length, len(curve.element.gauss) - 1) & (z > 0)]
        z = z[z <= self.trusted]
        rates = reactions(wave.setting, wave.exact_variables(z), wave.pieces.at(z), False)[0]
        shape = [curve(z, order).T for order in range(3)]
        terms = np.array(
            [
                gains(wave.setting, shape, wave.pieces.at(z))[0].T,
                -wave.speed * wave.setting.numerics.inertia * shape[1].T,
                rates.T,
            ]
        )
        # A renewal's equation has no terms but those within its rate.
        renewed = (1 - wave.setting.numerics.inertia) * wave.setting.sizes
        largest = np.abs(terms).max(axis=(0, 1)) + renewed + 1e-6 * wave.setting.sizes / wave.setting.time
        return float((np.abs(terms.sum(axis=0)) / largest).max())


def certified(wave: DiscreteWave) -> Solution:
    curve, settles, brief = wave.curve, isinstance(wave.behind, Projection), wave.setting.brief
    other = replace(wave, curve=curve.on(curve.breaks, curve.element.degree + 2))
    if not settles:
        other = other.part(0, min(int(np.searchsorted(curve.breaks, 0.85 * curve.breaks[-1])), len(curve.widths) - 1))
    other = newton(lengthened(other, BRIEF_CHECK), 1e-7) if brief else newton(lengthened(other, FINEST), 1e-9)
    z = curve.nodes[curve.nodes <= other.curve.breaks[-1]]
    ranges = np.maximum(np.ptp(curve.values, axis=0), 1e-6 * wave.setting.sizes)
    differences = (np.abs(curve(z) - other.curve(z)) / ranges).max(axis=1)
    trusted = other.curve.breaks[-1]
    if not settles:
        spoilt = z[(z > 0.5 * trusted) & (differences > 1e-7)]
        trusted = spoilt.min(initial=0.95 * trusted)
    speed_error = 0.0
    if wave.free_speed:
        floor = (_BRIEF_FLOOR if brief else _ROUNDING) * max(abs(wave.speed), wave.setting.speed_scale)
        if not settles and wave.is_overtaken and abs(other.speed - wave.speed) > _OPEN_WAKE * floor:
            raise NoSolution("its speed depends on a wake that does not settle")
        speed_error = 3 * abs(other.speed - wave.speed) + floor + _rounding_in_the_tail(other)
    error = float(differences[z <= trusted].max() + _ROUNDING)
    return Solution(other, speed_error, error, float(trusted), untrimmed=None if settles else wave)


def _rounding_in_the_tail(wave: DiscreteWave) -> float:
    """How far rounding can move the speed, which two solutions may hide by agreeing by chance.

    It matters where the speed rests on a faint tail, and that tail is a departure from a density that is not zero.
    """
    if not (wave.setting.unstable and wave.setting.ahead[wave.setting.lead]):
        return 0.0
    equations = Collocation(wave, derive=True).equations()
    terms = equations.weights * wave.curve.values.ravel()[equations.columns]
    noise = np.finfo(float).eps * np.sqrt(np.bincount(equations.rows, terms**2, len(equations.value)))
    solve = factorised(bordered(wave, equations, residual), units(wave))
    draws = noise * np.random.default_rng(0).normal(size=(_NOISE_DRAWS, len(noise)))
    # The last unknown is the speed, or the square root of its excess over the least one.
    slope = 2 * np.sqrt(wave.speed - wave.least_speed) if wave.least_speed is not None else 1.0
    return float(3 * slope * np.sqrt(np.mean([solve(draw)[-1] ** 2 for draw in draws])))
