"""Where along a wave each switch changes side. Those places become mesh points and unknowns."""

from dataclasses import dataclass

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.reactions import HELD, attracted, offset, with_side
from epifront.waves.solver.setting import Setting

_UNDECIDED = 1e-9


@dataclass(frozen=True)
class Pieces:
    """Switch `triggers[k]` changes at `places[k]`. `sides` has a row for each stretch between them."""

    places: Array
    triggers: Array
    sides: Array

    def at(self, z: Array) -> Array:
        return self.sides[np.searchsorted(self.places, z)].T

    def kept(self, keep: Array) -> "Pieces":
        return Pieces(self.places[keep], self.triggers[keep], self.sides[np.r_[True, keep]])

    def between(self, start: float, end: float) -> "Pieces":
        first, last = np.searchsorted(self.places, start, "right"), np.searchsorted(self.places, end)
        return Pieces(self.places[first:last], self.triggers[first:last], self.sides[first : last + 1])

    def jumps_only(self, setting: Setting) -> "Pieces":
        """Kinks follow the state, which lets Newton's method add and remove crossings."""
        return Pieces(self.places, self.triggers, self.sides * setting.jumps).kept(setting.jumps[self.triggers])


def find_pieces(setting: Setting, z: Array, variables: Array, band: float, known: Pieces | None = None) -> Pieces:
    """A threshold that attracts a compartment holds it where it is within `band`, or was `known` to be held."""
    tests = setting.numerics.switches(variables)
    sides = np.array([_decided(test) for test in tests]).reshape(tests.shape)
    for switch in setting.holders:
        bands = band if known is None else np.where(known.at(z)[switch] == HELD, np.inf, band)
        sides[switch, _held(setting, switch, z, variables, bands)] = HELD
    changes = []
    for switch, node in zip(*np.nonzero(np.diff(sides)), strict=True):
        before, after = tests[switch, node : node + 2]
        share = before / (before - after) if before * after < 0 else 0.5
        changes.append((z[node] + share * (z[node + 1] - z[node]), switch, sides[switch, node + 1]))
    places: list[float] = []
    triggers, rows = [], [sides[:, 0]]
    for place, switch, side in sorted(changes):
        if not places or place - places[-1] > 1e-7 * setting.length:
            places.append(place)
            triggers.append(switch)
            rows.append(rows[-1])
        rows[-1] = with_side(rows[-1], switch, side)
    return Pieces(np.array(places), np.array(triggers, dtype=int), np.array(rows))


def fit(setting: Setting, pieces: Pieces, z: Array, variables: Array, slack: float) -> bool:
    """Whether the state is on the sides that were assumed for it."""
    tests, sides = setting.numerics.switches(variables), pieces.at(z)
    clear = np.abs(tests) > slack * setting.threshold * np.abs(tests).max(axis=1, keepdims=True)
    if (clear & (np.abs(sides) == 1) & (np.sign(tests) != sides)).any():
        return False
    return all(attracted(setting, k, variables)[sides[k] == HELD].all() for k in setting.holders)


def _decided(test: Array) -> Array:
    """The sign of a test; where rounding decides it, that of the last place where it was clear."""
    clear = np.abs(test) > _UNDECIDED * np.abs(test).max()
    latest = np.maximum.accumulate(np.where(clear, np.arange(len(test)), clear.argmax()))
    return np.where(test[latest] > 0, 1.0, -1.0)


def _held(setting: Setting, switch: int, z: Array, variables: Array, band: float | Array) -> Array:
    index = setting.holders[switch]
    excess = offset(setting, switch, variables)[0]
    at_zero = np.abs(variables[index] - excess) < _UNDECIDED * setting.sizes[index]
    held = (np.where(at_zero, excess, np.abs(excess)) <= band * setting.sizes[index]) & attracted(
        setting, switch, variables
    )
    # Diffusion can carry a density straight across a threshold that attracts it.
    edges = np.flatnonzero(np.diff(np.r_[False, held, False]))
    for start, stop in edges.reshape(-1, 2):
        if start > 0 and stop < len(z) and not at_zero[start] and z[stop - 1] - z[start] < setting.length:
            held[start:stop] = False
    return held
