"""Whether an equilibrium is stable to disturbances of every wavelength, and if not, why."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.characteristic import LinearSystem
from epifront.local.equilibria import counters
from epifront.local.linearisation import Linearisation, linearise, nudged

_POINTS_PER_DECADE = 12


@dataclass(frozen=True)
class Mode:
    wavenumber: float
    root: complex
    error: float

    @property
    def grows(self) -> bool:
        return self.root.real > self.error


@dataclass(frozen=True)
class Stability:
    stable: bool
    stable_well_mixed: bool
    instability: str | None
    fastest: Mode | None
    roots: list[complex]
    notes: list[str]


def leading_mode(system: LinearSystem, wavenumber: float = 0.0) -> Mode:
    modes = [_mode(block, wavenumber) for _, block in system.blocks]
    return max(modes, key=lambda mode: mode.root.real, default=Mode(wavenumber, -np.inf, 0.0))


def _mode(block: LinearSystem, wavenumber: float) -> Mode:
    root = block.rightmost(-1j * wavenumber)
    return Mode(wavenumber, root, block.root_error(root, -1j * wavenumber))


def wavenumbers(block: LinearSystem) -> Array:
    """From where movement is too weak to matter to where it outruns every reaction."""
    rates = np.abs([*block.slow_rates(), *(np.diag(block.now) * block.inertia.diagonal())])
    fastest, rates = max(rates.max(), block.couplings.max()), np.r_[rates, [1 / op.span for op, _ in block.delayed]]
    if not block.moves or fastest == 0:
        return np.zeros(1)
    slowest = rates[rates > 1e-10 * fastest].min(initial=fastest)
    furthest = block.reaches(1 / slowest).max() + np.ptp(block.velocities) / slowest
    low, high = 0.05 / furthest, 30 / block.reaches(1 / fastest).min(initial=furthest)
    return np.r_[0.0, np.geomspace(low, high, int(_POINTS_PER_DECADE * np.log10(high / low)))]


@lru_cache(maxsize=64)
def fastest_mode(block: LinearSystem) -> Mode:
    """A front's notes, its spectrum and those that follow it all ask. With a delay this is much of their work."""
    # Movement only damps a cooperative system, and shifts every root alike if all move alike.
    if block.cooperative or (block.moves_alike and not block.memory):
        return _mode(block, 0.0)
    grid = wavenumbers(block)

    def decay(wavenumber: float) -> float:
        return -block.rightmost(-1j * wavenumber).real

    decays = np.array([decay(k) for k in grid])
    dips = [i for i in range(1, len(grid) - 1) if decays[i - 1] > decays[i] <= decays[i + 1]]
    best = _mode(block, 0.0)
    for i in [*sorted(dips, key=lambda i: decays[i])[:3], len(grid) - 1]:
        wavenumber = grid[i]
        if i in dips:
            options = {"xatol": 1e-7 * grid[i]}
            wavenumber = scipy.optimize.minimize_scalar(
                decay, bounds=grid[[i - 1, i + 1]], method="bounded", options=options
            ).x
        mode = _mode(block, float(wavenumber))
        best = mode if mode.root.real > best.root.real + mode.error + best.error else best
    return best


def stability(numerics: Numerics, state: Array, sides: Array | None = None) -> Stability:
    """On a kink, the verdict of the given side, or else of the less stable one."""
    if sides is not None:
        return _on_piece(numerics, state, linearise(numerics, state, sides))
    inside = nudged(numerics, state)
    tilt = 1 + 1e-9 * np.random.default_rng(0).uniform(-1, 1, numerics.size)
    pieces = {sides.tobytes(): sides for sides in (numerics.sides(inside * tilt), numerics.sides(inside / tilt))}
    verdicts = [_on_piece(numerics, state, linearise(numerics, state, sides)) for sides in pieces.values()]
    verdict = min(verdicts, key=lambda v: (v.stable, v.stable_well_mixed))
    if len(pieces) > 1:
        verdict.notes.append("It lies on a switch; this is the verdict of the less stable side.")
    return verdict


def _on_piece(numerics: Numerics, state: Array, linearisation: Linearisation) -> Stability:
    if linearisation.explosive:
        return Stability(False, False, "uniform", None, [], ["The smallest introduction grows at an unbounded rate."])
    names, notes = np.array(numerics.model.compartments), []
    if linearisation.held.any():
        notes.append(
            f"Removal does not fade with {', '.join(names[linearisation.held])}, so small amounts are wiped out."
        )
    # A running total feeds nothing back, and its own drift says nothing about the rest.
    indices, system = linearisation.moving(~counters(numerics))
    if not len(system):
        return Stability(True, True, None, None, [], notes)
    uniform = leading_mode(system)
    fastest = max((fastest_mode(block) for _, block in system.blocks), key=lambda mode: mode.root.real)
    roots = [complex(root) for _, block in system.blocks for root in block.roots(0.0, 3 if block.delayed else 6)]
    instability = None
    if uniform.grows:
        instability = "Hopf" if _oscillates(uniform) else "uniform"
    elif abs(uniform.root.real) <= uniform.error:
        if _drifts_away(numerics, state, indices, system):
            instability = "uniform"
        notes.append(
            "A root has zero real part: " + ("nonlinear terms drive it away." if instability else "it is neutral.")
        )
    well_mixed = instability is None
    if well_mixed and fastest.grows:
        instability = _kind_of_pattern(system, fastest)
    roots = [root for root in roots if root.real > -1e5 * system.sizes.max()]
    noise = 1e-13 * max(block.couplings.max() for _, block in system.blocks)
    roots = [root * (abs(root) > noise) for root in roots]
    roots.sort(key=lambda root: -root.real)
    return Stability(instability is None, well_mixed, instability, fastest, roots[:6], notes)


def _kind_of_pattern(system: LinearSystem, fastest: Mode) -> str:
    """Drift makes any pattern travel, so the kind is that without it. If drift alone makes it, it is "flow"."""
    if system.drifts and system.movement:
        fastest = max((fastest_mode(block) for _, block in system.without_drift.blocks), key=lambda m: m.root.real)
    if not fastest.grows:
        return "flow"
    return "Turing-Hopf" if _oscillates(fastest) else "Turing"


def _oscillates(mode: Mode) -> bool:
    return abs(mode.root.imag) > mode.error


def _drifts_away(numerics: Numerics, state: Array, indices: Array, system: LinearSystem) -> bool:
    """Whether the full rates carry the state onwards along a direction in which the linear ones vanish."""
    matrix = system.matrix(0, 0)
    for members, block in system.blocks:
        mode = _mode(block, 0.0)
        if abs(mode.root) > mode.error:
            continue
        left, right = (vector.real for vector in system.part(members).modes(0.0, 0.0))
        rest = np.setdiff1d(np.arange(len(system)), members)
        direction = np.zeros(numerics.size)
        direction[indices[members]] = right
        direction[indices[rest]] = np.linalg.lstsq(matrix[np.ix_(rest, rest)], -matrix[np.ix_(rest, members)] @ right)[
            0
        ]
        reach = np.abs(direction[state > 0] / state[state > 0]).max(initial=0)
        for step in np.array([1, -1]) * (1e-4 / reach if reach else 1e-12 * (state.max() or 1)):
            if (state + step * direction)[indices[members]].min() >= 0:
                gain, loss = (f[indices[members]] for f in numerics.flows(np.maximum(state + step * direction, 0)))
                if np.sign(step * (left @ right)) * left @ (gain - loss) > 1e-13 * np.abs(left) @ (gain + loss):
                    return True
    return False
