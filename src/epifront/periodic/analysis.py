"""`analyze`: will the disease take hold, and where does it settle? A steady model is left to `local.analysis`."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epifront.display import with_model
from epifront.errors import ConvergenceError
from epifront.local.analysis import Analysis, Equilibrium, large_outbreak_reason, named_state, steady_analysis
from epifront.local.next_generation import reproduction
from epifront.local.well_posed import require_well_posed
from epifront.model.model import DEFAULT_BEARING, facing
from epifront.periodic.cycles import Cycle
from epifront.periodic.dynamics import NEUTRAL, PeriodicDynamics, is_periodic, periodic_dynamics, steady_form
from epifront.periodic.endemic import Refined, Verdict, endemic_cycles, gap, stability
from epifront.periodic.reproduction import reproduction_number, split
from epifront.periodic.resolution import Level
from epifront.periodic.seasons import growing_seasons
from epifront.serial import serial_and_silent
from epifront.sources import ModelLike, as_model

# The samples in each period, of those that are given and of those from which the extremes come.
_GIVEN, _SEARCHED = 48, 480


def analyze(model: ModelLike) -> Analysis:
    """Find R0, the growth rate of a small introduction, and the equilibria with their stability.

    With seasons or patches, the equilibria are states that repeat, and growth is the mean over a period.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import epifront as ef
    >>> found = ef.analyze("treatment-sir")
    >>> round(found.R0, 3)
    6.667
    >>> [(state.kind, state.stable) for state in found.equilibria]
    [('disease-free', False), ('endemic', True)]
    """
    model = as_model(model)
    if not is_periodic(model):
        return with_model(steady_analysis(steady_form(model)), model)
    with serial_and_silent():
        return with_model(_analysis(periodic_dynamics(facing(model, DEFAULT_BEARING))), model)


def _analysis(dynamics: PeriodicDynamics) -> Analysis:
    averaged, names, periods = dynamics.averaged, dynamics.model.compartments, dynamics.periods
    require_well_posed(averaged.numerics, averaged.states)
    number = reproduction_number(dynamics)
    value, error = (None, None) if isinstance(number, str) else number
    growth = dynamics.growth if dynamics.is_linear_when_rare and np.isfinite(dynamics.growth.value) else None
    endemic = endemic_cycles(dynamics)
    equilibria = [as_equilibrium(dynamics, refined) for refined in (refined_free(dynamics), *endemic)]
    grows = averaged.free.linearisation.explosive or bool(growth and growth.value > growth.error)
    not_safe = [] if grows else _safety_warnings(dynamics, value, bool(endemic))
    varies, (new, rest) = bool(periods.time or periods.space), split(dynamics)
    return Analysis(
        R0=value,
        R0_error=error,
        R0_formula=None,
        new_infections=new,
        transitions=rest,
        growth_rate=growth.value if growth else None,
        growth_rate_error=float(growth.error) if growth else None,
        infected=[names[index] for index in np.flatnonzero(dynamics.infected)],
        disease_free=equilibria[0].state,
        equilibria=equilibria,
        complete=not varies and averaged.search.complete and len(endemic) == len(averaged.endemic),
        warnings=[
            *not_safe,
            *dynamics.warnings,
            *([number] if isinstance(number, str) else []),
            *_gaps(dynamics, grows, equilibria),
        ],
        period=dict(periods.lengths) or None,
        growing_seasons=growing_seasons(dynamics),
        averaged_R0=reproduction(averaged.numerics, averaged.free).value if varies else None,
        _not_safe=not_safe,
    )


def refined_free(dynamics: PeriodicDynamics) -> Refined:
    level, resolution = dynamics.level, dynamics.resolution
    coarser = dynamics.free(level)
    if not resolution.allows(finer := resolution.finer(level), dynamics.equations.size):
        rougher = dynamics.free(Level(*np.maximum(resolution.finer(level, -1), 0).tolist()))
        return Refined(coarser, rougher, gap(coarser, rougher))
    return Refined(dynamics.free(finer), coarser, gap(dynamics.free(finer), coarser))


def _safety_warnings(dynamics: PeriodicDynamics, number: float | None, has_endemic: bool) -> list[str]:
    below = number is not None and number < 1
    lead = "R0 < 1 does not mean safety here" if below else "A small introduction does not grow, but that is not safety"
    if has_endemic:
        return [f"{lead}: an endemic state exists, so a large enough introduction can take hold."]
    averaged = dynamics.averaged
    if not averaged.invasion.edges and not averaged.endemic and large_outbreak_reason(averaged):
        return [f"{lead}: infection grows once enough of it is present, so a large introduction may start an outbreak."]
    return []


def _gaps(dynamics: PeriodicDynamics, grows: bool, equilibria: list[Equilibrium]) -> list[str]:
    if not grows or any(state.stable_well_mixed for state in equilibria[1:]):
        return []
    if dynamics.averaged.search.families and not dynamics.averaged.endemic:
        return ["Hosts are not replaced, so an epidemic passes and leaves no endemic state."]
    return [
        "No stable endemic state was found that repeats once in each period. Outbreaks may come every few periods, or "
        "irregularly, or not last; use simulate."
    ]


def as_equilibrium(dynamics: PeriodicDynamics, refined: Refined) -> Equilibrium:
    cycle, averaged, periods = refined.cycle, dynamics.averaged, dynamics.periods
    is_endemic = bool(cycle.peaks[dynamics.infected].any())
    counting = averaged.counters & is_endemic
    names = np.array(dynamics.model.compartments)
    verdict, notes = None, [f"{name} only keeps a count, and is left out." for name in names[counting]]
    with suppress(ConvergenceError):
        verdict = stability(dynamics, refined)
    if not verdict:
        notes.append("Its stability could not be computed, and it is listed as unstable.")
    elif is_endemic and abs(verdict.exponents[0]) <= NEUTRAL * dynamics.rate:
        notes.append("It is one of a family, since a total is conserved.")
    state = named_state(averaged, np.where(counting, math.inf, cycle.mean))
    found = Equilibrium(
        state,
        refined.error,
        "endemic" if is_endemic else "disease-free",
        False,
        False,
        None,
        None,
        None,
        None,
        None,
        [],
        notes,
    )
    found = _judged(dynamics, found, verdict) if verdict else found
    if not is_endemic and not dynamics.is_linear_when_rare:
        is_held = not averaged.free.linearisation.explosive
        found = replace(found, stable=is_held, stable_well_mixed=is_held, instability=None if is_held else "uniform")
    if not (periods.time or periods.space):
        return found
    finely = _sampled(dynamics, cycle, _SEARCHED)[1]
    axes, values = _sampled(dynamics, cycle, _GIVEN)
    course = {
        name: row.squeeze().tolist() for name, row in zip(names[~counting].tolist(), values[~counting], strict=True)
    }
    least, most = (named_state(averaged, part(finely, axis=(1, 2)).clip(0)) for part in (np.min, np.max))
    return replace(found, min=least, max=most, course=axes | course)


def _judged(dynamics: PeriodicDynamics, found: Equilibrium, verdict: Verdict) -> Equilibrium:
    neutral, fastest = max(NEUTRAL * dynamics.rate, verdict.error), verdict.fastest
    stable, well_mixed = (bool(exponent.real <= neutral) for exponent in (fastest, verdict.exponents[0]))
    frequency, instability = abs(fastest.imag), None
    period = dynamics.periods.time.length if dynamics.periods.time else float(dynamics.periods.generations)
    if not well_mixed:
        leading = abs(verdict.exponents[0].imag)
        instability = "period-doubling" if abs(leading * period - np.pi) < 1e-6 else "Hopf" if leading else "uniform"
    elif not stable:
        instability = "Turing-Hopf" if frequency > neutral else "Turing"
    is_finite = bool(np.isfinite(fastest.real))
    return replace(
        found,
        stable=stable,
        stable_well_mixed=well_mixed,
        instability=instability,
        growth_rate=fastest.real if is_finite else None,
        growth_rate_error=float(verdict.error) if is_finite else None,
        frequency=frequency,
        wavenumber=verdict.wavenumber,
        roots=[exponent for exponent in verdict.exponents if np.isfinite(exponent.real) and exponent.imag >= 0],
    )


def _sampled(dynamics: PeriodicDynamics, cycle: Cycle, count: int) -> tuple[dict[str, list], np.ndarray]:
    periods, axes = dynamics.periods, {}
    if periods.time:
        steps = int(periods.time.length) if periods.generations else count
        axes["t"] = np.linspace(0, periods.time.length, steps + 1)
    if periods.space:
        axes["x"] = periods.space.length * (np.arange(count) + 0.5) / count
    values = cycle.at(axes.get("t", np.zeros(1)), axes.get("x", np.zeros(1)))
    return {name: places.tolist() for name, places in axes.items()}, values
