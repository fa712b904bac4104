"""Fronts whose diffusion vanishes, or nearly so, at the state ahead. They end in a sharp edge, with nothing beyond it.

The edge is a singular point of the wave equations. A little viscosity smooths it into a thin layer, and is then taken
away in steps (vanishing viscosity). The speed changes in proportion to the viscosity, so the last step bounds what is
left. The layer is pinned at z = 0, where the mesh can follow it however thin it gets.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.local.scales import VANISHING
from epifront.local.well_posed import require_parabolic
from epifront.waves.connection import (
    Connection,
    Unsolved,
    connect,
    finished,
    first_wave,
    positive,
    reach,
    roughly,
    steep,
)
from epifront.waves.solver.adaptation import BRIEF, DEGREE, FINE, ROUGH, Accuracy, solved
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.ends import AHEAD
from epifront.waves.solver.error_estimate import certified
from epifront.waves.solver.guess import Guess
from epifront.waves.solver.relaxation import Relaxation
from epifront.waves.solver.setting import NoSolution, Setting
from epifront.waves.solver.tails import far_field, projection
from epifront.waves.solver.wave import DiscreteWave

# Viscosities, as shares of the largest diffusion rate in the front. The first is one that a coarse mesh can resolve.
# Below the second, rounding on the layer's narrow elements would spoil eigenvalues.
_FIRST, _SMOOTHED, _LAST = 0.02, 2e-5, 3e-9
# The most and the least by which a step divides it.
_LONGEST_STEP, _SHORTEST_STEP = 30.0, 1.3
# Ahead of z = 0 the layer falls by a factor e over each of its widths. Elements are two wide, for so many widths.
_LAYER_WIDTHS = 26
# Behind the layer, the old mesh is kept from so many widths on.
_OLD_LAYER_WIDTHS = 40
_WAKE = 25.0
# If the last step still moves the speed by this share, it is not in proportion to the viscosity, and bounds nothing.
_CONVERGED = 1e-5


def _diffusion(setting: Setting, states: Array) -> Array:
    """By place and compartment."""
    return setting.numerics.transport.of_order(2, states.T).diagonal(axis1=1, axis2=2)


def any_front(setting: Setting, seed: Array) -> Connection | None:
    """Sharp or smooth. None if the seed dies out."""
    return _sharp_front(setting, seed) or connect(setting, seed)


def _sharp_front(setting: Setting, seed: Array) -> Connection | None:
    """None unless infection's diffusion vanishes ahead, and such a front is found."""
    infected = setting.dynamics.free.infected & ~setting.absent & (setting.ahead == 0)
    if setting.numerics.transport.is_linear or setting.numerics.is_nonlocal or not infected.any():
        return None
    rates = _diffusion(setting, np.linspace(setting.ahead, seed, 20))[:, infected]
    if not rates[0].max() < VANISHING * rates.max():
        return None
    for fineness in (1.0, 2.5):
        with suppress(NoSolution, np.linalg.LinAlgError):
            wave = _first_wave(replace(setting, edge=None), seed, infected, rates.max(), fineness)
            found = _without_viscosity(wave, setting) if wave else None
            break
    else:
        return None
    if not found or found.solution.speed_error < _CONVERGED * (found.wave.speed - setting.frame):
        return found
    if rates[0].any():
        return None
    raise Unsolved(
        f"its speed is below {found.wave.speed:.3g}, and keeps falling as its edge is made sharper, so it may stall",
        np.nan,
    )


def _first_wave(
    setting: Setting, seed: Array, infected: Array, diffusion: float, fineness: float
) -> DiscreteWave | None:
    """None if it dies out, or retreats, which it does smoothly. The seed gives only a first idea of its `diffusion`."""
    for _ in range(4):
        viscosity = _FIRST * diffusion * (infected & setting.numerics.diffuses)
        setting = replace(setting, length=np.sqrt(diffusion * setting.time), viscosity=viscosity)
        guess = Relaxation(setting, seed, reach(setting, seed), fineness, _WAKE).run()
        if guess is None or guess.speed <= setting.velocities[setting.lead]:
            return None
        require_parabolic(setting.numerics, guess.values.T, _FIRST)
        earlier, diffusion = diffusion, _diffusion(setting, guess.values)[:, infected].max()
        if 0.5 < diffusion / earlier < 2:
            break
    assert guess
    return roughly(steep(_thinned(first_wave(setting, guess), 1.0, guess), guess.speed, None))


def _thinned(wave: DiscreteWave, step: float, coarse: Guess | None = None) -> DiscreteWave:
    """A guess for a viscosity that is `step` times less. Near the edge, (D + viscosity) U' = c U, whatever D is."""
    setting, lead, curve = wave.setting, wave.setting.lead, wave.curve
    assert setting.viscosity is not None
    shape, z = (coarse, coarse.z) if coarse else (curve, curve.nodes)
    old, new, values = setting.viscosity[lead], setting.viscosity[lead] / step, shape(z)
    rates, heights = (np.maximum.accumulate(v[:, lead]) for v in (_diffusion(setting, values), values.clip(min=0)))
    # Each place moves towards the bulk of the front, by what the thinner layer saves on the way there.
    saved = scipy.integrate.cumulative_trapezoid((old - new) / (rates + old), z, initial=0)
    moved = z - np.minimum(saved - saved[(rates >= rates[-1] / 2).argmax()], 0.0)
    # The layer is where diffusion falls to the viscosity. Once the model's own is larger, the pin just goes deeper.
    level = np.interp(new, rates - rates[0], heights) if coarse or new > rates[0] else (wave.level or 0.0) / step
    origin, width = np.interp(level, heights, moved), (new + rates[0]) / (wave.speed - setting.velocities[lead])
    infected = setting.dynamics.free.infected & (setting.ahead == 0)

    def guess(places: Array) -> Array:
        earlier = shape(np.interp(places.clip(min=0) + origin, moved, z))
        return np.where(infected, earlier * np.exp(places.clip(max=0) / width)[:, None], shape(places + origin))

    # Hosts that move feel the front from beyond the layer.
    start = z[0] - origin if (setting.numerics.moves & ~infected).any() else 0.0
    breaks = _mesh(curve.breaks - origin, width, start)
    thinner = Curve.through(guess, _with_echoes(breaks, wave, width), DEGREE)
    setting = replace(setting, viscosity=setting.viscosity / step, cutoff=-_LAYER_WIDTHS * width)
    pieces = wave.pieces.jumps_only(setting)
    ahead = projection(far_field(setting, setting.ahead, pieces.sides[0]), AHEAD)
    wave = replace(wave, setting=setting, curve=thinner, ahead=ahead, level=float(guess(np.zeros(1))[0, lead]))
    return wave.with_pieces(replace(pieces, places=pieces.places - origin))


def _mesh(old: Array, width: float, start: float) -> Array:
    """Elements grow away from the layer: ahead as far as `start`, and behind until the old ones are fine enough."""
    ahead, behind = list(-width * np.arange(0, _LAYER_WIDTHS + 1, 2.0)), [width]
    while ahead[-1] > start:
        ahead.append(max(2.5 * ahead[-1], ahead[-1] + start / 6))
    kept = old[(old > _OLD_LAYER_WIDTHS * width) | (old == old[-1])]
    while 3 * behind[-1] < kept[0]:
        behind.append(2 * behind[-1])
    return np.r_[ahead[::-1], behind, kept]


def _with_echoes(breaks: Array, wave: DiscreteWave, width: float) -> Array:
    """A delay repeats the layer further back, where the mesh must close in on it too."""
    for echo in {wave.speed * ago for operator in wave.setting.numerics.memory for ago, _ in operator.quadrature()}:
        if 0 < echo < breaks[-2] / 1.5:
            gaps = echo / 4.0 ** np.arange(1, max(2, np.log(echo / width) / np.log(4)))
            breaks = np.union1d(breaks[np.abs(breaks - echo) > 0.3 * echo], np.r_[echo - gaps, echo + gaps])
    return breaks


def _thinned_to(wave: DiscreteWave, share: float, accuracy: Accuracy) -> DiscreteWave:
    """Until the viscosity is this share of the largest diffusion rate."""
    lead, step = wave.setting.lead, _LONGEST_STEP
    target = share * _diffusion(wave.setting, wave.curve.values)[:, lead].max()
    while wave.setting.viscosity is not None and (left := wave.setting.viscosity[lead] / target) > _SHORTEST_STEP:
        try:
            wave, step = solved(_thinned(wave, min(step, left)), accuracy), min(step**1.5, _LONGEST_STEP)
        except NoSolution:
            if (step := np.sqrt(min(step, left))) < _SHORTEST_STEP:
                raise
    return wave


def _without_viscosity(wave: DiscreteWave, own: Setting) -> Connection:
    """`own` is the setting of the model itself, which may have a little diffusion ahead, and so a linear speed."""
    accuracy = BRIEF if own.brief else FINE
    smoothed = finished(_thinned_to(wave, _SMOOTHED, ROUGH)).wave
    before = _thinned_to(smoothed, 10 * _LAST, accuracy)
    solution = certified(_thinned_to(before, _LAST, accuracy))
    wave, smoothed = (replace(w, setting=replace(w.setting, edge=own.edge)) for w in (solution.wave, smoothed))
    if own.edge and wave.speed <= own.edge.speed:
        raise NoSolution("the leading edge is faster than the sharp front")
    speed_error = solution.speed_error + abs(wave.speed - before.speed) / 2
    error = max(solution.error, (wave.level or 0.0) / wave.setting.sizes[wave.setting.lead])
    solution = replace(solution, wave=wave, speed_error=speed_error, error=error, smoothed=smoothed)
    return positive(solution, "pushed" if own.unstable else "bistable")
