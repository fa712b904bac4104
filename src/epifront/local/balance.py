"""The equations that a state at rest must satisfy, in a form that does not depend on units."""

from dataclasses import dataclass

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.root_finding import Newton

BALANCED = 1e-9
# At a fold, rounding leaves a singular value of about the square root of its own size.
_SINGULAR = 1e-7
_POLISH = Newton(tolerance=1e-9, residual=BALANCED, longest_step=1e-3, most_steps=2)


@dataclass(frozen=True)
class Balance:
    """Gain equals loss for each of `rows`, and each conservation law has its total.

    Compartments outside `unknowns` keep their value in `base`.
    """

    numerics: Numerics
    rows: Array
    unknowns: Array
    base: Array
    laws: Array
    totals: Array

    def flows(self, states: Array, sides: Array | None) -> tuple[Array, Array]:
        gain, loss = self.numerics.flows(states, sides)
        totals = self.totals.reshape(-1, *[1] * (states.ndim - 1))
        held = np.maximum(self.laws, 0) @ states + np.maximum(-totals, 0)
        owed = np.maximum(-self.laws, 0) @ states + np.maximum(totals, 0)
        return np.concatenate([gain[self.rows], held]), np.concatenate([loss[self.rows], owed])

    def imbalance(self, states: Array, sides: Array | None) -> Array:
        """log(gain/loss), and zero where nothing flows."""
        gain, loss = self.flows(states, sides)
        with np.errstate(all="ignore"):
            return np.where(gain == loss, np.where(np.isfinite(gain), 0.0, np.nan), np.log(gain / loss))

    def holds(self, state: Array, sides: Array | None = None) -> bool:
        return bool(np.all(np.abs(self.imbalance(state, sides)) < BALANCED))

    def scaled(self, state: Array, sides: Array | None, support: Array) -> tuple[Array, Array]:
        """The residual relative to the flows, and its derivatives by the logarithms of the unknowns in `support`."""
        gain, loss = self.flows(state, sides)
        jacobian = self.numerics.undelayed(self.numerics.jacobian(state, sides))
        matrix = np.vstack([jacobian[self.rows], self.laws])[:, support] * state[support]
        size = np.where(gain + loss > 0, gain + loss, np.inf)
        return (gain - loss) / size, np.nan_to_num(matrix, posinf=0, neginf=0) / size[:, None]

    def polish(self, state: Array, sides: Array) -> Array:
        support = self.support(state)

        def changed(shares: Array) -> Array:
            near = state.copy()
            near[support] *= 1 + shares
            return near

        shares = _POLISH.root(lambda shares: self.scaled(changed(shares), sides, support), np.zeros(len(support)))
        return state if shares is None else changed(shares)

    def error(self, state: Array) -> float:
        """A bound on the relative error of each compartment: first order, or a square root at a fold."""
        residual, matrix = self.scaled(state, None, self.support(state))
        if not matrix.size:
            return 0.0
        noise = np.abs(residual).max() + 4 * np.finfo(float).eps
        return float(noise / max(np.linalg.svd(matrix, compute_uv=False)[-1], np.sqrt(noise)) * np.sqrt(len(matrix)))

    def free(self, state: Array, sides: Array | None) -> Array:
        """The compartments that can change, to first order, without upsetting the balance."""
        support = self.support(state)
        matrix = self.scaled(state, sides, support)[1]
        _, sizes, directions = np.linalg.svd(np.vstack([matrix, np.zeros((len(support),) * 2)]))
        return support[(np.abs(directions[sizes < _SINGULAR]) > 1e-4).any(axis=0)]

    def support(self, state: Array) -> Array:
        return self.unknowns[state[self.unknowns] > 0]
