"""Refusing movement under which ever finer ripples grow ever faster, so that the equations have no solution."""

from collections.abc import Callable

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import InputError
from epifront.local.characteristic import LinearSystem
from epifront.local.linearisation import linearise, nudged
from epifront.local.stability import wavenumbers
from epifront.model.model import origin_of

# Ripples this much finer than any reaction can feel are compared. Under the mildest ill-posedness, growth rises as
# the square root of the wavenumber, and so tenfold between them.
_FINER, _RISE = (10.0, 1000.0), 5.0


def require_parabolic(numerics: Numerics, states: Array, slack: float = 1e-9) -> None:
    """No eigenvalue of the diffusion matrix may be negative at any column, by more than `slack` of the largest."""
    if not numerics.system.only_diffuses:
        matrices = numerics.transport.of_order(2, states)
        require_parabolic_matrices(numerics, matrices, lambda k: shown_state(numerics, states[:, k]), slack)


def require_parabolic_matrices(numerics: Numerics, matrices: Array, where: Callable[[int], str], slack: float) -> None:
    """`where` describes the place of one of them."""
    if not (defined := np.isfinite(matrices).all(axis=(1, 2))).all():
        state = where(int(defined.argmin()))
        raise _refusal(numerics, ~np.isfinite(matrices[defined.argmin()]), f"this has no finite value at {state}")
    values = np.linalg.eigvals(matrices)
    lowest = values.real.min(axis=1)
    if lowest.min() >= -slack * np.abs(values).max():
        return
    matrix, state = matrices[lowest.argmin()], where(int(lowest.argmin()))
    if (negative := np.diag(matrix.diagonal() < 0)).any():
        fault = f"the diffusion rate is negative ({matrix[negative].min():.4g}) at {state}"
        raise _refusal(numerics, negative, fault, "Keep it at zero or above, as with max(..., 0).")
    fault = f"the diffusion matrix has an eigenvalue with the negative real part {lowest.min():.4g} at {state}"
    raise _refusal(numerics, (matrix != 0) & ~np.eye(len(matrix), dtype=bool), fault)


def require_well_posed(numerics: Numerics, equilibria: list[Array]) -> None:
    """Where some compartment does not diffuse, the rates and the drift also decide what fine ripples do."""
    if numerics.system.only_diffuses:
        return
    require_parabolic(numerics, np.transpose(equilibria))
    for state in equilibria:
        _require_bounded(numerics, state)
        for members, block in linearise(numerics, state).system.blocks:
            if _grows_without_limit(block):
                coupled = np.zeros((numerics.size,) * 2, dtype=bool)
                coupled[np.ix_(members, members)] = ~np.eye(len(members), dtype=bool)
                fault = f"no diffusion damps the ripples that this drives at {shown_state(numerics, state)}"
                raise _refusal(numerics, coupled, fault, "Give each compartment that moves a rate in [diffusion].")


def _require_bounded(numerics: Numerics, state: Array) -> None:
    """The generated code takes 1/0 for 0, which is right only where the rest of a term vanishes too."""
    near, nearer = (np.abs(numerics.transport.of_order(2, nudged(numerics, state, size))) for size in (1e-30, 1e-45))
    for entry in numerics.system.movement:
        place = entry.place[0], entry.place[-1]
        if entry.table != "velocity" and nearer[place] > 2 * near[place] and nearer[place] > 1:
            message = (
                f"this is infinite at {shown_state(numerics, state)}, so nothing has a finite speed there. "
                "Add a small number to what it divides by."
            )
            raise origin_of(numerics.model).error(entry.table, entry.key, message)


def _grows_without_limit(block: LinearSystem) -> bool:
    if all(np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()) for _, matrix in block.movement):
        return False
    fine, finer = (np.linalg.eigvals(block.instant(-1j * k * wavenumbers(block)[-1])) for k in _FINER)
    least = max(fine.real.max(), block.couplings.diagonal().max(), 1e-12 * np.abs(finer).max())
    return bool(finer.real.max() > _RISE * least)


def shown_state(numerics: Numerics, state: Array) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in zip(numerics.model.compartments, state, strict=True))


def _refusal(
    numerics: Numerics,
    at_fault: Array,
    fault: str,
    remedy: str = "Make the cross diffusion weaker, or the rates in [diffusion] larger.",
) -> InputError:
    movement = numerics.system.movement
    blamed = [e for e in movement if e.table != "velocity" and at_fault[e.place[0], e.place[-1]]]
    entry = next(iter(blamed or [e for e in movement if e.table == "velocity" and at_fault[e.place[0]].any()]))
    message = f"{fault}, so the problem is ill-posed: the finer a ripple, the faster it grows. {remedy}"
    return origin_of(numerics.model).error(entry.table, entry.key, message)
