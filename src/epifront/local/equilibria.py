"""The search for all non-negative states at rest: every smooth piece, every face."""

from dataclasses import dataclass, field
from itertools import islice, product

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.balance import Balance
from epifront.local.elimination import Underdetermined, positive_solutions
from epifront.local.faces import possible_supports
from epifront.local.multistart import SAME, numerical_solutions
from epifront.local.polynomials import Budget, OutOfReach

_MOST_PIECES = 64
_MOST_FACES = 256
_MOST_NUMERICAL_FACES = 32
# Degenerate roots whose logarithms spread further than this are a continuum, and not one root at a fold.
_FAMILY_SPREAD = 0.1


@dataclass
class Search:
    """`families` samples each continuum. `complete` means that no isolated state can have been missed."""

    isolated: list[Array] = field(default_factory=list)
    families: list[Array] = field(default_factory=list)
    complete: bool = True
    cut_short: bool = False


def counters(numerics: Numerics) -> Array:
    """Compartments on which nothing depends, such as a running total of deaths."""
    system = numerics.system
    used = set().union(*map(system.mentioned, [*system.rates, *(entry.expression for entry in system.movement)]))
    used |= {entry.place[1] for entry in system.movement if entry.table == "cross_diffusion"}
    return np.array([index not in used for index in range(numerics.size)]) & ~numerics.named_infected


def search(balance: Balance, hint: Array) -> Search:
    result, budget, numerical_faces = Search(), Budget(150_000), 0
    pieces, all_pieces = _pieces(balance.numerics)
    result.cut_short = not all_pieces
    for sides in pieces:
        supports, all_faces = possible_supports(balance, sides, max(8, _MOST_FACES // len(pieces)))
        result.cut_short |= not all_faces
        for support in supports:
            try:
                roots = _exact_solutions(balance, sides, support, budget)
            except (OutOfReach, Underdetermined) as reason:
                result.complete &= isinstance(reason, Underdetermined)
                numerical_faces += 1
                if numerical_faces > _MOST_NUMERICAL_FACES + len(pieces):
                    result.cut_short = True
                    continue
                roots = numerical_solutions(balance, sides, support, hint)
            _collect(result, balance, sides, [root for root in roots if _is_at_rest(balance, root, sides)])
    result.isolated = [state for state in result.isolated if not _ends_a_family(balance, state, result.families)]
    result.complete &= not result.cut_short
    return result


def _pieces(numerics: Numerics) -> tuple[list[Array], bool]:
    """Each choice of sides; where those are too many, one search in which switches follow the state."""
    fixed = numerics.sides(np.ones(numerics.size))
    varies = [not numerics.system.is_constant(numerics.system.at_rest(g)) for g in numerics.conditions]
    choices = product(*((1.0, -1.0) if free else (side,) for free, side in zip(varies, fixed, strict=True)))
    pieces = [np.array(sides) for sides in islice(choices, _MOST_PIECES + 1)]
    return (pieces, True) if len(pieces) <= _MOST_PIECES else ([np.zeros(len(fixed))], False)


def _exact_solutions(balance: Balance, sides: Array, support: Array, budget: Budget) -> list[Array]:
    numerics, system = balance.numerics, balance.numerics.system
    if not support.size:
        return [balance.base.copy()]
    if balance.base.any() or not sides.all():
        raise OutOfReach
    absent = [index for index in range(numerics.size) if index not in support]
    rates = [system.without(numerics.on_piece(system.rates[row], sides), absent) for row in balance.rows]
    laws, totals = _independent_laws(balance, support)
    equations = rates + [sum(sp.Float(w) * system.states[i] for i, w in zip(support, law, strict=True)) - total
                         for law, total in zip(laws, totals.tolist(), strict=True)]  # fmt: skip
    unknowns = [system.states[index] for index in support]
    roots = []
    for solution in positive_solutions(numerics.model, equations, unknowns, budget):
        roots.append(balance.base.copy())
        roots[-1][support] = solution
    return roots


def _independent_laws(balance: Balance, support: Array) -> tuple[Array, Array]:
    """A law that repeats others on this face would contradict them by rounding; it is checked afterwards."""
    laws = balance.laws[:, support]
    ranks = [np.linalg.matrix_rank(laws[:count]) if count else 0 for count in range(len(laws) + 1)]
    new = np.diff(ranks) > 0
    return laws[new], balance.totals[new]


def _is_at_rest(balance: Balance, state: Array, sides: Array) -> bool:
    """On the true piece, and not only because 1/0 was read as zero."""
    if not balance.holds(state):
        return False
    near, nearer = (np.add(*balance.numerics.flows(np.where(state > 0, state, e), sides)) for e in (1e-40, 1e-80))
    return bool(np.all(nearer <= 1.01 * near))


def _collect(result: Search, balance: Balance, sides: Array, roots: list[Array]) -> None:
    roots = [root for root in roots if not _fades_into_a_face(balance, root)]
    loose = [root for root in roots if balance.free(root, sides).size]
    if len(loose) > 2 and np.ptp(np.log(np.array(loose) + 1e-300), axis=0).max() > _FAMILY_SPREAD:
        result.families += loose
        roots = [root for root in roots if not any(root is member for member in loose)]
    for root in roots:
        errors = max(SAME / 100, 10 * balance.error(root)), 1e-3 if any(root is other for other in loose) else 0
        if not any(np.allclose(root, known, rtol=max(errors), atol=0) for known in result.isolated):
            result.isolated.append(root)


def _fades_into_a_face(balance: Balance, state: Array) -> bool:
    """At a threshold, compartments that belong at zero are left at a size too small to matter."""
    free = balance.free(state, None)
    faded = state.copy()
    faded[free] *= 1e-3
    if not (free.size and balance.holds(faded)):
        return False
    faded[free] = state[free] * 1e60
    return not balance.holds(faded)


def _ends_a_family(balance: Balance, state: Array, families: list[Array]) -> bool:
    """Whether members of a continuum come arbitrarily close to `state`."""
    for member in families:
        added = (member > 0) & (state == 0)
        if np.all(member[state > 0] > 0) and added.any() and balance.holds(np.where(added, 1e-20 * member, state)):
            return True
    return False
