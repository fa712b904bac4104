"""`bounds`: upper and lower solutions, checked numerically, and the iteration between them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from epifront.arrays import Array
from epifront.display import Plotted
from epifront.errors import EpifrontError, InputError
from epifront.local.disease_free import require_uniform
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.scales import model_scales
from epifront.model.model import Expressions, Model, facing, origin_of
from epifront.model.switches import Jump
from epifront.serial import serial_and_silent
from epifront.sources import ModelLike, as_model
from epifront.waves.bounds.construction import Construction
from epifront.waves.bounds.inequalities import Failure, failures
from epifront.waves.bounds.iteration import CLOSED, CrossIteration, Sequences
from epifront.waves.bounds.monotonicity import betas, sign_pattern, slopes_between, variable_names
from epifront.waves.bounds.pair import LOWER, UPPER, Pair
from epifront.waves.bounds.window import mesh, placed
from epifront.waves.dataset import profile_dataset
from epifront.waves.heteroclinic import solve_between
from epifront.waves.solver.curve import Curve

if TYPE_CHECKING:
    import xarray as xr

NOT_A_PROOF = "This is a numerical check at finitely many places, and not a proof."


@dataclass(frozen=True)
class Iteration:
    """The two sequences on the interval from `start` to `end`. Distances are relative to each compartment's range.

    They `close` if they stay in order and their `gap` falls below 1e-3; None if they were still moving at the last
    step, or are held apart at the end by an unbounded function. They are closed up to z = `closed_until`. The wave from
    `find_wave` lies outside them by `profile_outside` at most, which is a check on both.
    """

    closes: bool | None
    steps: int
    gap: float
    stay_ordered: bool
    start: float
    end: float
    closed_until: float | None
    profile_outside: float | None


@dataclass(frozen=True)
class Bounds(Plotted):
    """What `bounds` finds. ``plot(ax, compartment)`` draws the pair and the wave between them.

    Attributes
    ----------
    speed : float
        That of the wave.
    valid : bool
        Whether there are no `failures`.
    upper, lower : dict
        The pair, as expressions.
    bounded : bool
        Whether the upper functions are.
    signs : dict
        ``signs[u][v]`` is 1 if the rate of u rises with v between the bounds, and -1 if it falls.
    beta : dict
        For each compartment, the constant that makes the iteration monotone.
    corners : list of float
        Where the formulas change.
    failures : list
        Each has the `compartment`, the `side` and the `condition` that fails, from `start` to `end`.
    iteration : object
        Whether the monotone iteration `closes`, in how many `steps`, and the `gap` that is left.
    notes : list of str
        What else to know.

    Examples
    --------
    >>> import epifront as ef
    >>> found = ef.bounds("fisher-kpp", speed=2.5, upper={"u": "min(exp(z/10), 1/2)"}, lower={"u": "0"})
    >>> found.valid, found.failures[0].side
    (False, 'upper')
    """

    speed: float
    valid: bool
    upper: dict[str, str]
    lower: dict[str, str]
    bounded: bool
    signs: dict[str, dict[str, int]]
    beta: dict[str, float]
    corners: list[float]
    failures: list[Failure]
    iteration: Iteration
    notes: list[str]
    _model: Model = field(repr=False, compare=False)
    _sequences: Sequences = field(repr=False, compare=False)
    _wave: Array | None = field(repr=False, compare=False)

    @cached_property
    def profile(self) -> "xr.Dataset":
        """For each compartment U: U_upper, U_lower, their last iterates U_upper_last and U_lower_last, and U_wave."""
        first, last = self._sequences.history[0], self._sequences.last
        curves = {"upper": first[UPPER], "lower": first[LOWER], "upper_last": last[UPPER], "lower_last": last[LOWER]}
        curves |= {} if self._wave is None else {"wave": self._wave}
        names = [f"{name}_{kind}" for kind in curves for name in self._model.compartments]
        facts = {"speed": self.speed, "valid": int(self.valid), "notes": "\n".join(self.notes)}
        return profile_dataset(self._model, self._sequences.z, np.vstack(list(curves.values())).T, facts, names)


def curves_of(bounds: Bounds) -> tuple[Sequences, Array | None]:
    """The iterates, and the computed wave on their mesh."""
    return bounds._sequences, bounds._wave


def bounds(
    model: ModelLike,
    *,
    speed: float,
    upper: Expressions | None = None,
    lower: Expressions | None = None,
    bearing: float | None = None,
) -> Bounds:
    """Build or check a pair of upper and lower solutions for the wave of a given speed.

    The wave invades the disease-free state. Movement must be diffusion at constant rates.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.
    speed : float
        The speed c of the wave.
    upper, lower : dict, optional
        Every compartment as an expression in z, the parameters and c. If they are left out, a pair is built.
    bearing : float, optional
        It changes nothing, since diffusion is the same in every direction.

    Returns
    -------
    Bounds
        A pair that fails is a result too, with its `failures`.

    Examples
    --------
    >>> import epifront as ef
    >>> upper, lower = {"u": "min(exp(z/2), 1)"}, {"u": "max(exp(z/2) - 2*exp(z), 0)"}
    >>> ef.bounds("fisher-kpp", speed=2.5, upper=upper, lower=lower).valid
    True
    """
    model = facing(as_model(model), bearing)
    dynamics = local_dynamics(model)
    _check_request(dynamics, speed, bool(upper or lower))
    with serial_and_silent():
        curve, notes = _wave(model, speed)
        if upper or lower:
            pair = Pair(dynamics.numerics, speed, model_scales(dynamics).length, upper or {}, lower or {})
        elif curve is None or dynamics.edge is None:
            raise InputError(f"no pair can be built. {notes[0]} Try a larger --speed, or give a pair.")
        else:
            states = np.vstack([curve.values, dynamics.free.state])
            pair = Construction(
                dynamics, dynamics.edge, speed, np.array([states.max(axis=0), states.min(axis=0).clip(0)])
            ).pair()
        result = _examined(dynamics, pair, curve, notes)
    if not (result.valid or upper):
        result.notes.insert(
            1,
            "No passing pair of this form was found, which does not mean that there "
            "is none; a larger speed may have one.",
        )
    return result


def _check_request(dynamics: LocalDynamics, speed: float, has_pair: bool) -> None:
    require_uniform(dynamics.numerics)
    dynamics.numerics.require_local("bounds checks upper and lower solutions", "Use profile and spectrum.")
    dynamics.numerics.constant_diffusion("bounds checks upper and lower solutions", "Use profile and spectrum.")
    if isinstance(speed, bool) or not isinstance(speed, Real) or not 0 < speed < math.inf:
        raise InputError(f"speed must be one positive number, not {speed!r}.")
    for name, rate in zip(dynamics.numerics.model.compartments, dynamics.numerics.system.rates, strict=True):
        if rate.has(Jump):
            raise origin_of(dynamics.numerics.model).error(
                "equations",
                name,
                "upper and lower solutions need continuous rates, and step() or if() may "
                "jump. Use min() or max(), or use profile.",
            )
    if not has_pair and not dynamics.edge:
        raise InputError(
            "a pair is built from the leading edge, and here a small introduction does "
            "not spread. If there is a front all the same, give --upper and --lower."
        )
    if not has_pair and dynamics.edge and speed <= dynamics.edge.speed * (1 + 1e-4):
        raise InputError(
            f"a pair of exponentials needs a speed above the linear one, {dynamics.edge.speed:.7g}. "
            "Give a larger --speed."
        )


def _wave(model: Model, speed: float) -> tuple[Curve | None, list[str]]:
    try:
        solution, selected, _ = solve_between(model, speed, None, None)
    except EpifrontError as error:
        return None, [f"There is no profile to compare with: {error}"]
    if speed < selected * (1 - 1e-9):
        return None, [f"The speed is below the selected one, {selected:.7g}, so no positive wave has it."]
    return solution.wave.curve, []


def _examined(dynamics: LocalDynamics, pair: Pair, curve: Curve | None, notes: list[str]) -> Bounds:
    numerics, names, scales = dynamics.numerics, dynamics.numerics.model.compartments, model_scales(dynamics)
    heights = scales.densities if curve is None else np.maximum(curve.values.max(axis=0), 1e-12 * scales.densities)
    sizes = heights if curve is None else np.maximum(np.ptp(curve.values, axis=0), 1e-6 * heights)
    signs = sign_pattern(numerics, slopes_between(numerics, pair.variables(pair.places)))
    found = failures(pair, signs, dynamics.free.state)
    z, bounded = mesh(dynamics, pair, curve, heights)
    constants = betas(slopes_between(numerics, pair.variables(z)))
    # Any larger beta serves, and the operator needs a positive one.
    constants = np.where(constants > 0, constants, 0.1 / scales.time)
    sequences = CrossIteration(pair, signs, constants, z, bounded).run(sizes)
    gaps = (np.abs(sequences.last[UPPER] - sequences.last[LOWER]) / sizes[:, None]).max(axis=0)
    wave, outside = (
        (None, None) if curve is None or math.isinf(sequences.overshoot) else placed(curve, sequences, sizes)
    )
    ordered, apart = sequences.overshoot < CLOSED, np.flatnonzero(gaps > CLOSED)
    decided = not ordered or not apart.size or (sequences.settled and bounded)
    iteration = Iteration(
        closes=(ordered and not apart.size) if decided else None,
        steps=max(sequences.history),
        gap=float(gaps.max()),
        stay_ordered=ordered,
        start=float(z[0]),
        end=float(z[-1]),
        closed_until=float(z[apart[0] if apart.size else -1]) if ordered else None,
        profile_outside=outside,
    )
    return Bounds(
        speed=float(pair.speed),
        valid=not found,
        upper=pair.texts[UPPER],
        lower=pair.texts[LOWER],
        bounded=bounded,
        signs={
            name: {v: int(s) for v, s in zip(variable_names(numerics), row, strict=True) if s}
            for name, row in zip(names, signs, strict=True)
        },
        beta=dict(zip(names, constants.tolist(), strict=True)),
        corners=pair.corners.tolist(),
        failures=found,
        iteration=iteration,
        notes=[NOT_A_PROOF, *_remarks(dynamics, sequences, sizes, bounded, found), *notes],
        _model=numerics.model,
        _sequences=sequences,
        _wave=wave,
    )


def _remarks(
    dynamics: LocalDynamics, sequences: Sequences, sizes: Array, bounded: bool, found: list[Failure]
) -> list[str]:
    remarks = ["The pair fails, so the sequences need not be monotone or hold a wave between them."] if found else []
    if any(failure.condition == "limit" for failure in found):
        remarks.append("Here z = x + ct, so the disease-free state is at z = -infinity; for x - ct, put -z for z.")
    if not bounded:
        remarks.append(
            "An upper function grows without bound. The iteration and beta are for a finite "
            "interval, at whose end the sequences cannot close."
        )
    rises = np.abs(sequences.last - dynamics.free.state[:, None]).max(axis=2) / sizes
    if (rises[UPPER, dynamics.free.infected] < 0.05).all():
        remarks.append(
            "The upper sequence falls to the disease-free state, so no wave at this "
            "speed lies below the upper function."
        )
    elif (rises[LOWER, dynamics.free.infected] < 1e-6).all():
        remarks.append(
            "The lower sequence stays at the disease-free state, so the pair does not show that a wave exists."
        )
    return remarks
