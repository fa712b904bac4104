"""`spectrum`: is the travelling wave stable?"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epifront.codegen.numerics import Numerics
from epifront.display import Plotted
from epifront.errors import ConvergenceError
from epifront.local.disease_free import require_uniform
from epifront.model.model import Model, facing
from epifront.periodic.dynamics import is_periodic, steady_form
from epifront.serial import serial_and_silent
from epifront.sources import ModelLike, as_model
from epifront.waves.heteroclinic import Densities, pinned_of, solve_between
from epifront.waves.pinned import Pinned
from epifront.waves.solver.ends import Projection
from epifront.waves.solver.error_estimate import Solution
from epifront.waves.stability.eigenvalues import CLEARANCE, is_isolated
from epifront.waves.stability.essential import Border
from epifront.waves.stability.search import borders_of, confirmed, eigenvalues_of, without_faint_wake

# Smoothing a sharp edge is taken to move an eigenvalue by at most this many times what it moves the speed.
_SMOOTHING = 30


@dataclass(frozen=True)
class Spectrum(Plotted):
    """What `spectrum` finds. ``plot(ax)`` draws it in the complex plane.

    Perturbations grow like exp(lambda t) in the frame of the wave.

    Attributes
    ----------
    stable, marginal : bool
        A marginally stable wave recovers only as a power of time.
    verdict : str
        The same in words.
    speed : float
        That of the wave.
    eigenvalues, errors : list
        The isolated ones, rightmost first.
    translation : complex or None
        The one near 0, which only shifts the wave.
    weight : float
        Perturbations must fall off like exp(weight z) ahead.
    essential_edge : float
        The largest real part of the essential spectrum.
    relaxation_rate : float or None
        The slowest rate at which perturbations decay, apart from a shift.
    notes : list of str
        What else to know.
    essential : list of dict
        The curves of the essential spectrum, each with its `end`, `weight`, `real` and `imag`.

    Examples
    --------
    >>> import epifront as ef
    >>> ef.spectrum("fisher-kpp").marginal
    True
    """

    stable: bool
    marginal: bool
    verdict: str
    speed: float
    eigenvalues: list[complex]
    errors: list[float]
    translation: complex | None
    weight: float
    essential_edge: float
    relaxation_rate: float | None
    notes: list[str]
    essential: list[dict[str, Any]] = field(repr=False)
    _model: Model = field(repr=False, compare=False)


def spectrum(
    model: ModelLike,
    *,
    speed: float | None = None,
    ahead: Densities | None = None,
    behind: Densities | None = None,
    bearing: float | None = None,
) -> Spectrum:
    """Find whether a travelling wave is stable, by its eigenvalues and its essential spectrum.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.
    speed : float, optional
        By default that of the front which an outbreak forms.
    ahead, behind : dict, optional
        Densities by compartment, which pick the nearest equilibria. By default those of that front.
    bearing : float, optional
        Where a straight front heads, in degrees clockwise from north (+y). By default 90, towards +x.

    Returns
    -------
    Spectrum

    Examples
    --------
    >>> import epifront as ef
    >>> found = ef.spectrum(ef.load("fisher-kpp").with_parameters(a=8))
    >>> found.stable, found.marginal
    (True, False)
    """
    model = as_model(model)
    if is_periodic(model):
        require_uniform(Numerics(model), "the spectrum of a wave needs")
    model = steady_form(model)
    if not (ahead or behind or speed) and (pinned := pinned_of(facing(model, bearing))):
        return _of_pinned(model, pinned)
    with serial_and_silent():
        solution, _, is_mirrored = solve_between(facing(model, bearing), speed, ahead, behind)
        result = _spectrum(solution)
    if is_mirrored:
        other = {"ahead": "behind", "behind": "ahead"}
        curves = [curve | {"end": other[curve["end"]], "weight": -curve["weight"]} for curve in result.essential]
        note = (
            "The unstable state lies behind, so the weight and the words ahead and behind in the verdict are mirrored."
        )
        return replace(
            result, speed=-result.speed, weight=-result.weight, essential=curves, notes=[note, *result.notes]
        )
    return result


def _of_pinned(model: Model, pinned: Pinned) -> Spectrum:
    if pinned.growth is None:
        raise ConvergenceError("the spectrum of a pinned front is not computed with a delay. Use simulate.")
    growth, error = pinned.growth
    stable = growth < error
    verdict = (
        f"Stable: disturbances decay at the rate {-growth:.4g}." if stable else "Unstable: it takes another shape."
    )
    notes = [
        "A pinned front cannot shift, so it has no eigenvalue 0. Only the rightmost point of its spectrum is given."
    ]
    rate = max(-growth, 0.0) if stable else None
    return Spectrum(stable, False, verdict, 0.0, [complex(growth)], [error], None, 0.0, growth, rate, notes, [], model)


def _spectrum(solution: Solution) -> Spectrum:
    wave = solution.smoothed or solution.wave
    setting, rate, edges = wave.setting, 1 / wave.setting.time, borders_of(wave)
    pencil, found = eigenvalues_of(without_faint_wake(wave), edges)
    near_zero = (1e-4 if setting.is_sharp else 1e-5) * rate
    if wave.free_speed and not any(abs(value) < near_zero for value in found):
        if is_isolated(pencil, edges, 0j, -2 * CLEARANCE):
            raise ConvergenceError(
                "the eigenvalue 0, which shifting the wave gives, was not found, so the search cannot be trusted. "
                "Use simulate to see whether the front keeps its shape."
            )
        # It lies at the very edge of the essential spectrum, where the search does not look.
        if is_isolated(pencil, edges, 0j, 1e-7):
            found.append(0j)
    values, errors = confirmed(wave, sorted(found, key=lambda value: -value.real))
    translation = next((value for value in values if abs(value) < near_zero), None) if wave.free_speed else None
    # Both meshes carry much the same wave, so its own error moves their eigenvalues alike.
    own_error = solution.residual + solution.error
    if solution.smoothed:
        own_error = solution.residual + _SMOOTHING * abs(wave.speed - solution.wave.speed) / setting.speed_scale
    errors = [error + own_error * rate for error in errors]
    others = [(value, error) for value, error in zip(values, errors, strict=True) if value is not translation]
    edge = max((b.rightmost * (abs(b.rightmost) > b.error) for b in edges), default=-np.inf)
    growing = [value for value, error in others if value.real > error]
    stable, rightmost = edge <= 0 and not growing, max([edge, *(value.real for value, _ in others)])
    notes = ["The wake was not followed to its end, so only its first part was examined."]
    return Spectrum(
        stable=bool(stable),
        marginal=bool(stable and rightmost >= 0),
        verdict=_verdict(edges, growing, rightmost),
        speed=solution.wave.speed,
        eigenvalues=values,
        errors=errors,
        translation=translation,
        weight=max((border.weight for border in edges if setting.lead in border.members), default=0.0),
        essential_edge=float(edge),
        relaxation_rate=max(0.0, -float(rightmost)) if stable else None,
        notes=[] if isinstance(wave.behind, Projection) else notes,
        essential=[
            {"end": border.end, "weight": border.weight, "real": curve.real, "imag": curve.imag}
            for border in edges
            for curve in border.curves(wave.speed, setting.length)
        ],
        _model=setting.numerics.model,
    )


def _verdict(edges: list[Border], growing: list[complex], rightmost: float) -> str:
    unstable = {border.end for border in edges if border.rightmost > border.error}
    if growing:
        how = "pulsates" if growing[0].imag else "changes shape"
        return f"Unstable: the front itself {how}, as a disturbance grows at the rate {growing[0].real:.4g}."
    if "ahead" in unstable:
        return "Unstable: disturbances of the state ahead outrun the wave, whatever their decay."
    if unstable:
        return (
            "Unstable in the wake: the state behind does not last. No disturbance "
            "of the front itself was found to grow."
        )
    among = " to disturbances that fall off fast enough ahead" if any(border.weight for border in edges) else ""
    if rightmost == -np.inf:
        return "Stable: no disturbance was found that lasts, apart from a shift."
    if rightmost >= 0:
        return (
            f"Stable{among}, but only marginally: disturbances fade as a power of time, "
            "since the essential spectrum reaches zero."
        )
    return f"Stable{among}: apart from a shift, disturbances decay at the rate {-rightmost:.4g}."
