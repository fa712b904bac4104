"""`shoot_wave`: the wave equations  D U'' = c U' - f(U, U(z - c tau))  as an initial value problem."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from epifront.arrays import Array
from epifront.errors import ConvergenceError, InputError, worded
from epifront.local.disease_free import require_uniform
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.scales import model_scales
from epifront.model.model import facing, origin_of
from epifront.serial import serial_and_silent
from epifront.sources import ModelLike, as_model
from epifront.waves.dataset import Sampled
from epifront.waves.heteroclinic import Densities, read_densities

_TOLERANCES = (1e-10, 1e-12)
_UNBOUNDED = 1e8
_MOST_STRETCHES = 5000
_MOST_EVALUATIONS = 300_000
_SAMPLES = 2001


@dataclass(frozen=True)
class Orbit(Sampled):
    """What `shoot_wave` finds. ``profile`` is the solution as an xarray Dataset, and ``plot(ax)`` draws it.

    Attributes
    ----------
    speed, until : float
        The wave's speed, and the z to which it was followed.
    positive : bool
        Whether no density falls below zero.
    min, max, peak_at, monotone, final : dict
        By compartment. `peak_at` is the z of its `max`.
    switches : list of float
        Where a kink or a jump in the rates changes side.
    error : float
        Relative to each compartment's range.
    notes : list of str
        What else to know.

    Examples
    --------
    >>> import epifront as ef
    >>> ef.shoot_wave("fisher-kpp", speed=1, start={"u": 0.01}, until=6).positive
    False
    """

    speed: float
    until: float
    positive: bool
    min: dict[str, float]
    max: dict[str, float]
    peak_at: dict[str, float]
    monotone: dict[str, bool]
    final: dict[str, float]
    switches: list[float]
    error: float
    notes: list[str]


class _Shot:
    """Integrates from one switch, or one multiple of the shortest delay, to the next."""

    def __init__(self, dynamics: LocalDynamics, speed: float, start: Array, tolerance: float) -> None:
        self.numerics, self.scales, self.speed, self.tolerance = (
            dynamics.numerics,
            model_scales(dynamics),
            speed,
            tolerance,
        )
        self.mobile, self.start = np.flatnonzero(self.numerics.diffuses), start
        self._still, self._first_movement = np.flatnonzero(~self.numerics.diffuses), self._movement(start)
        self.units = np.r_[self.scales.densities, self.scales.densities[self.mobile] / self.scales.length]
        self.starts, self.stretches, self.marks = list[float](), list[Callable[[Any], Array]](), list[float]()
        self.switches, self.notes, self.z, self.evaluations = list[float](), list[str](), 0.0, 0

    def at(self, z: float) -> Array:
        return self.start if z <= 0 or not self.starts else self.stretches[bisect_right(self.starts, z) - 1](z)

    def _variables(self, z: float, y: Array) -> Array:
        size = self.numerics.size
        lags = [
            sum(weight * (self.at(z - self.speed * ago) if ago else y)[source] for ago, weight in operator.quadrature())
            for source, operator in zip(self.numerics.sources[size:], self.numerics.memory, strict=True)
        ]
        return np.r_[y[:size], lags]

    def _slope(self, z: float, y: Array, sides: Array) -> Array:
        self.evaluations += 1
        if self.evaluations > _MOST_EVALUATIONS:
            raise ConvergenceError(f"the equations are too stiff to follow beyond z = {z:.6g}. Give a smaller --until.")
        rates, slopes = self.numerics.rates(self._variables(z, y), sides), y[self.numerics.size :]
        transport, state, still, mobile = self.numerics.transport, y[: len(rates)], self._still, self.mobile
        passing, to_slopes, to_curvatures = self._first_movement if transport.is_linear else self._movement(y)
        first = np.zeros(len(rates))
        first[mobile] = slopes
        first[still] = to_slopes @ (rates - passing @ first)[still]
        needed = passing @ first - rates
        if not transport.is_linear:
            needed = self.speed * first - rates - transport.gain([state, first, np.zeros(len(rates))], sides)[0]
        return np.r_[first, to_curvatures @ needed[mobile]]

    def _movement(self, y: Array) -> tuple[Array, Array, Array]:
        """The speed less the drift; its inverse among what does not diffuse; and the inverse of diffusion."""
        size, still, mobile = self.numerics.size, np.flatnonzero(~self.numerics.diffuses), self.mobile
        drift, diffusion = (self.numerics.transport.of_order(order, y[:size]) for order in (1, 2))
        passing = self.speed * np.eye(size) - drift
        try:
            return (
                passing,
                np.linalg.inv(passing[np.ix_(still, still)]),
                np.linalg.inv(diffusion[np.ix_(mobile, mobile)]),
            )
        except np.linalg.LinAlgError:
            raise InputError(
                "the wave equations are singular here: diffusion vanishes, or what does not diffuse keeps pace with "
                "the wave. Give another --start or --speed."
            ) from None

    def _tests(self, z: float, y: Array, sides: Array) -> Array:
        return self.numerics.switches(self._variables(z, y), sides)

    def _sides(self, y: Array, undecided: list[int]) -> tuple[Array, Array] | None:
        """Sides that agree with where the solution goes, best if it leaves the switch; and the state just after."""
        sides, epsilon = self.numerics.sides(self._variables(self.z, y)), self._epsilon
        options = []
        for choice in product((1.0, -1.0), repeat=len(undecided)):
            sides[undecided] = choice
            later = y + epsilon * self._slope(
                self.z + epsilon / 2, y + epsilon / 2 * self._slope(self.z, y, sides), sides
            )
            change = (self._tests(self.z + epsilon, later, sides) - self._tests(self.z, y, sides))[undecided]
            if np.all(np.where(np.array(choice) > 0, change > 0, change <= 0)):
                options.append((np.count_nonzero(change), sides.copy(), later))
        if len(options) > 1:
            self.notes.append(
                f"At z = {self.z:.6g} it lies on a switch and could go more than one way; it is taken to leave."
            )
        return max(options, key=lambda option: option[0])[1:] if options else None

    @property
    def _epsilon(self) -> float:
        return 1e-6 * self.scales.length

    def _events(self, sides: Array) -> list[Any]:
        size = self.numerics.size
        events: list[Any] = [lambda z, y, _, k=k: self._tests(z, y, sides)[k] - 1e-300 for k in range(len(sides))]
        events.append(lambda z, y, _: _UNBOUNDED - np.abs(y / self.units).max())
        for event, direction in zip(events, [*-sides, -1], strict=True):
            event.terminal, event.direction = True, direction
        # A turning point of each compartment is located too, though it ends nothing.
        turns = {int(index): lambda z, y, _, k=size + k: y[k] or 1e-300 for k, index in enumerate(self.mobile)}
        return events + [turns.get(i, lambda z, y, _, i=i: self._slope(z, y, sides)[i] or 1e-300) for i in range(size)]

    def run(self, until: float) -> None:
        y, delays = self.start, np.array([ago for op in self.numerics.memory for ago, _ in op.quadrature() if ago])
        undecided = np.flatnonzero(self._tests(0.0, y, np.zeros(len(self.numerics.conditions))) == 0).tolist()[:8]
        for _ in range(_MOST_STRETCHES):
            if (choice := self._sides(y, undecided)) is None:
                self.notes.append(f"At z = {self.z:.6g} both sides of a switch lead back to it, so the solution stops.")
                return
            sides, first = choice[0], self.z + self._epsilon * bool(undecided)
            end = min(until, self.z + self.speed * delays.min() if delays.size else until)
            options = {"rtol": self.tolerance, "atol": 1e-6 * self.tolerance * self.units, "dense_output": True}
            y = choice[1] if undecided else y
            result = solve_ivp(
                self._slope, (min(first, end), end), y, "DOP853", args=(sides,), events=self._events(sides), **options
            )
            self.starts.append(self.z)
            self.stretches.append(result.sol)
            self.marks += [*np.concatenate(result.t_events), *result.t]
            self.z, y = float(result.t[-1]), result.y[:, -1]
            undecided = [k for k in range(len(sides)) if result.t_events[k].size]
            if undecided:
                self.switches.append(self.z)
            if result.status < 0 or result.t_events[len(sides)].size:
                self.notes.append(f"The solution grows without bound near z = {self.z:.6g}, and stops there.")
                return
            if self.z >= until:
                return
        raise ConvergenceError(
            f"by z = {self.z:.6g} there were {_MOST_STRETCHES} switches or delays. Give a smaller --until."
        )


def shoot_wave(
    model: ModelLike,
    *,
    speed: float,
    start: Densities,
    slopes: Densities | None = None,
    until: float | None = None,
    bearing: float | None = None,
) -> Orbit:
    """Follow the wave equations from given values at z = 0, as an initial value problem.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.
    speed : float
        The speed of the wave.
    start : dict
        Densities by compartment at z = 0, and before it. Those left out are disease-free.
    slopes : dict, optional
        Derivatives at z = 0 of the compartments that diffuse. Those left out are zero.
    until : float, optional
        The z at which to stop. By default about 30 widths of a front.
    bearing : float, optional
        Where a straight front heads, in degrees clockwise from north (+y). By default 90, towards +x.

    Returns
    -------
    Orbit

    Examples
    --------
    >>> import epifront as ef
    >>> orbit = ef.shoot_wave("fisher-kpp", speed=2.5, start={"u": 0.01}, slopes={"u": 0.005}, until=3)
    >>> orbit.positive, orbit.monotone["u"]
    (True, True)
    """
    model = facing(as_model(model), bearing)
    dynamics = local_dynamics(model)
    require_uniform(dynamics.numerics)
    dynamics.numerics.require_local("a solution from a given point is followed", "Leave out --start.")
    initial = _initial(dynamics, speed, start, slopes or {})
    until = float(f"{30 * model_scales(dynamics).length:.2g}") if until is None else until
    if not (isinstance(until, Real) and 0 < until < math.inf):
        raise InputError(f"until must be one positive number, not {until!r}.")
    rough, fine = shots = [_Shot(dynamics, speed, initial, tolerance) for tolerance in _TOLERANCES]
    with serial_and_silent():
        for shot in shots:
            shot.run(until)
    z = np.union1d(np.linspace(0, fine.z, _SAMPLES), fine.marks)
    values, others = (
        np.array([shot.at(min(place, shot.z)) for place in z])[:, : dynamics.numerics.size] for shot in (fine, rough)
    )
    ranges = np.ptp(values, axis=0) + 1e-300
    error, steps = float((np.abs(values - others) / ranges).max() + 1e-11), np.diff(values, axis=0) / ranges
    if error > 1e-3:
        fine.notes.append(
            worded("Small errors grow along this solution, which is not reliable. Give a smaller --until.")
        )

    def by_name(row: Array) -> dict[str, Any]:
        return dict(zip(model.compartments, row.tolist(), strict=True))

    return Orbit(
        speed=float(speed),
        until=fine.z,
        positive=bool((values >= -1e-10 * np.abs(np.maximum.accumulate(values))).all()),
        min=by_name(values.min(axis=0)),
        max=by_name(values.max(axis=0)),
        peak_at=by_name(z[values.argmax(axis=0)]),
        monotone=by_name((steps > -1e-11).all(axis=0) | (steps < 1e-11).all(axis=0)),
        final=by_name(values[-1]),
        switches=fine.switches,
        error=error,
        notes=fine.notes,
        _model=model,
        _z=z,
        _values=values,
    )


def _initial(dynamics: LocalDynamics, speed: float, start: Densities, slopes: Densities) -> Array:
    numerics, model = dynamics.numerics, dynamics.numerics.model
    if not (isinstance(speed, Real) and math.isfinite(speed)):
        raise InputError("a solution from a given point needs a speed. Give one finite number with --speed.")
    if speed <= 0 and numerics.longest_memory:
        raise InputError("with a delay the equations look ahead unless the speed is positive. Give a positive --speed.")
    for entry in numerics.system.movement:
        if entry.table == "cross_diffusion" and not numerics.diffuses[list(entry.place)].all():
            message = "a solution from a given point needs both compartments to diffuse. Leave out --start."
            raise origin_of(model).error(entry.table, entry.key, message)
    if speed == 0 and not numerics.moves.all():
        raise InputError("at speed zero a compartment that does not move has no equation in z. Give another --speed.")
    state, gradient = dynamics.free.state.copy(), np.zeros(numerics.size)
    for target, option, given in ((state, "start", start), (gradient, "slope", slopes)):
        for index, value in read_densities(model, option, given).items():
            if target is gradient and not numerics.diffuses[index]:
                raise InputError(
                    f"--slope: {model.compartments[index]} does not diffuse, so its "
                    "equation fixes its slope. Leave it out."
                )
            target[index] = value
    return np.r_[state, gradient[numerics.diffuses]]
