"""Will the disease take hold, and where does it settle, if the rates are the same at all times and places?"""

import math
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.display import Plotted, with_model
from epifront.local.balance import BALANCED
from epifront.local.cohorts import renewal_growth
from epifront.local.directions import least_stable, washed_back
from epifront.local.disease_free import require_uniform
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.formula import reproduction_formula
from epifront.local.next_generation import reproduction
from epifront.local.stability import Mode, leading_mode
from epifront.local.well_posed import require_well_posed
from epifront.model.model import Model
from epifront.model.printing import as_text


@dataclass(frozen=True)
class Equilibrium:
    """A uniform state at rest, or with seasons or patches one that repeats.

    Attributes
    ----------
    state : dict
        The densities, or their means. A compartment that only counts, and keeps counting, is infinite.
    relative_error : float
        Of those.
    kind : str
        Such as "disease-free" or "endemic".
    stable, stable_well_mixed : bool
        To perturbations of every wavelength, and to uniform ones.
    instability : str or None
        "uniform", "Hopf", "Turing", "Turing-Hopf", "flow" (patterns that only drift makes) or "period-doubling".
    growth_rate, growth_rate_error, frequency, wavenumber, bearing : float or None
        Those of the fastest mode. It has a bearing only with drift.
    roots : list of complex
        The rightmost characteristic roots when well mixed; with seasons, patches or generations, Floquet exponents.
    notes : list of str
        What else to know.
    min, max, course : dict or None
        If it repeats: its range, and its values at the listed t and x.

    Examples
    --------
    >>> import epifront as ef
    >>> endemic = ef.analyze("treatment-sir").equilibria[-1]
    >>> round(endemic.state["S"], 6), endemic.stable
    (21.0, True)
    """

    state: dict[str, float]
    relative_error: float
    kind: str
    stable: bool
    stable_well_mixed: bool
    instability: str | None
    growth_rate: float | None
    growth_rate_error: float | None
    frequency: float | None
    wavenumber: float | None
    roots: list[complex]
    notes: list[str]
    bearing: float | None = None
    min: dict[str, float] | None = None
    max: dict[str, float] | None = None
    course: dict[str, list] | None = None


@dataclass(frozen=True)
class Analysis(Plotted):
    """What `analyze` finds. ``plot(ax)`` draws its phase portrait.

    Attributes
    ----------
    R0, R0_error : float or None
        The basic reproduction number. None where it has no meaning, and `warnings` then say why.
    R0_formula : str or None
        In the parameters, unless that is long.
    new_infections, transitions : dict
        The terms of the next-generation matrix, for each infected compartment.
    growth_rate, growth_rate_error : float or None
        Of a small introduction.
    infected : list of str
        Those named in the model, and those by which infection returns to them.
    disease_free : dict
        The state without infection.
    equilibria : list of Equilibrium
        The disease-free one first.
    complete : bool
        Whether exact algebra shows that no isolated equilibrium was missed.
    warnings : list of str
        Among them, where R0 < 1 does not mean safety.
    washed_away : bool
        Whether a small outbreak grows, but drift carries all of it off from where it began.
    period : dict or None
        In t and x, with seasons or patches.
    growing_seasons : list or None
        The start and end of each spell in which an introduction would grow if the rates stayed as they are.
    averaged_R0 : float or None
        With each rate that repeats at its mean.

    Examples
    --------
    >>> import epifront as ef
    >>> ef.analyze("treatment-sir").disease_free
    {'S': 140.0, 'I': 0.0}
    """

    R0: float | None
    R0_error: float | None
    R0_formula: str | None
    new_infections: dict[str, str]
    transitions: dict[str, str]
    growth_rate: float | None
    growth_rate_error: float | None
    infected: list[str]
    disease_free: dict[str, float]
    equilibria: list[Equilibrium]
    complete: bool
    warnings: list[str]
    washed_away: bool = False
    period: dict[str, float] | None = None
    growing_seasons: list[tuple[float, float]] | None = None
    averaged_R0: float | None = None
    _not_safe: list[str] = field(default_factory=list, repr=False, compare=False)


def safety_warnings(analysis: Analysis) -> list[str]:
    """Those which say that infection can spread although a small introduction fades."""
    return analysis._not_safe


def steady_analysis(model: Model) -> Analysis:
    dynamics = local_dynamics(model)
    numerics, names = dynamics.numerics, model.compartments
    require_uniform(numerics)
    require_well_posed(numerics, dynamics.states)
    retreat = washed_back(model)
    number, growth = reproduction(numerics, dynamics.free), initial_growth(dynamics)
    equilibria = [_equilibrium(dynamics, state) for state in dynamics.states]

    not_safe = _safety_warnings(dynamics, number.value, growth, equilibria[0])

    def shown(split: dict[int, sp.Expr]) -> dict[str, str]:
        sides = dynamics.free.linearisation.sides
        return {names[i]: as_text(numerics.system, numerics.on_piece(terms, sides)) for i, terms in split.items()}

    analysis = Analysis(
        R0=number.value,
        R0_error=number.error,
        R0_formula=reproduction_formula(numerics, dynamics.free, number),
        new_infections=shown(number.new_infections),
        transitions=shown(number.transitions),
        growth_rate=growth.root.real if growth else None,
        growth_rate_error=growth.error if growth else None,
        infected=[names[i] for i in np.flatnonzero(dynamics.free.infected)],
        disease_free=named_state(dynamics, dynamics.free.state),
        equilibria=equilibria,
        complete=dynamics.search.complete,
        warnings=[
            *_removal_warnings(dynamics, growth),
            *not_safe,
            *([_drift_warning(*retreat)] if retreat else []),
            *dynamics.free.warnings,
            *number.notes,
            *_gaps(dynamics),
        ],
        washed_away=bool(retreat),
        _not_safe=not_safe,
    )
    return with_model(analysis, model)


def washed_away_note(bearing: float, speed: float) -> str:
    return (
        f"An outbreak grows but is washed away from where it began: its edge that faces the bearing "
        f"{bearing:.4g} retreats at {-speed:.4g}."
    )


def _drift_warning(bearing: float, speed: float) -> str:
    return (
        f"While it is small, an outbreak grows but is washed away: its edge that faces the bearing {bearing:.4g} "
        f"retreats at {-speed:.4g}. A pushed front may still hold; speed says whether it does."
    )


def named_state(dynamics: LocalDynamics, state: Array) -> dict[str, float]:
    return dict(zip(dynamics.numerics.model.compartments, state.tolist(), strict=True))


def initial_growth(dynamics: LocalDynamics) -> Mode | None:
    """None where a jump or an infinite slope, and not an exponential, decides a small introduction's fate."""
    linearisation = dynamics.free.linearisation
    indices, infection = linearisation.moving(dynamics.free.infected)
    mode = leading_mode(infection)
    if linearisation.explosive or ((linearisation.held & dynamics.free.infected).any() and not mode.grows):
        return None
    if dynamics.cohorts and (growth := renewal_growth(indices, infection, dynamics.cohorts)) is not None:
        return Mode(0.0, complex(growth), 1e-13 * (abs(growth) + infection.couplings.max()))
    return mode


def _equilibrium(dynamics: LocalDynamics, state: Array) -> Equilibrium:
    verdict, bearing = least_stable(dynamics.numerics, state)
    gain, loss = dynamics.numerics.flows(state)
    counting = dynamics.counters & (np.abs(gain - loss) > BALANCED * (gain + loss))
    names, mode = np.array(dynamics.numerics.model.compartments), verdict.fastest
    endemic = state[dynamics.free.infected].any()
    return Equilibrium(
        state=named_state(dynamics, np.where(counting, np.copysign(math.inf, gain - loss), state)),
        relative_error=dynamics.balance.error(state)
        if any(state is s for s in dynamics.endemic) or not dynamics.search.families
        else 0.0,
        kind="disease-free" if state is dynamics.free.state else "endemic" if endemic else "uninfected",
        stable=verdict.stable,
        stable_well_mixed=verdict.stable_well_mixed,
        instability=verdict.instability,
        growth_rate=mode.root.real if mode else None,
        growth_rate_error=mode.error if mode else None,
        frequency=abs(mode.root.imag) if mode else None,
        wavenumber=mode.wavenumber if mode else None,
        roots=verdict.roots,
        notes=verdict.notes + [f"{name} only keeps a count, and never stops." for name in names[counting]],
        bearing=bearing,
    )


def large_outbreak_reason(dynamics: LocalDynamics) -> str | None:
    """Why infection may last or grow although a small introduction does not."""
    if dynamics.endemic and not any(dynamics.can_last(state) for state in dynamics.endemic):
        return "an unstable endemic state is a threshold, above which an introduction grows where the population mixes"
    if dynamics.endemic or any(member[dynamics.free.infected].any() for member in dynamics.search.families):
        return "an endemic state exists, so a large enough introduction can take hold where the population mixes"
    if growing_introduction(dynamics) is None:
        return None
    return "infection grows once enough of it is present, so a large introduction can start an outbreak"


def growing_introduction(dynamics: LocalDynamics) -> Array | None:
    """A state in which the infected classes grow, well above the threshold for that; None if none is found."""
    numerics, free = dynamics.balance.numerics, dynamics.free
    # The population bounds an introduction, if the model has one.
    sizes = np.geomspace(1e-4, 5, 30) if free.state.any() else np.geomspace(1e-4, 1e4, 80)
    states = free.state[:, None] + np.outer(dynamics.large_introduction, sizes)
    named = numerics.named_infected
    alone = np.where((free.infected & ~named)[:, None], 0.0, states)
    if (growing := np.flatnonzero((numerics.rates(alone)[named] > 0).all(axis=0))).size:
        return alone[:, min(growing[-1], growing[0] + 10)]
    for _ in range(12):
        # Let the infected classes settle into the proportions in which they feed each other.
        gain, loss = (flow[free.infected] for flow in numerics.flows(states))
        with np.errstate(all="ignore"):
            ratio = np.nan_to_num(gain / loss, nan=0, posinf=1e6).clip(1e-6, 1e6)
        if (growing := np.flatnonzero((ratio > 1 + 1e-6).all(axis=0))).size:
            return states[:, min(growing[-1], growing[0] + 10)]
        settled = states[free.infected] * np.sqrt(ratio)
        states[free.infected] = settled * states[free.infected].sum(axis=0) / settled.sum(axis=0)
    return None


def _removal_warnings(dynamics: LocalDynamics, growth: Mode | None) -> list[str]:
    held = np.array(dynamics.numerics.model.compartments)[dynamics.free.linearisation.held & dynamics.free.infected]
    if not held.size or growth is not None:
        return []
    return [
        f"Removal of {', '.join(held)} does not fade as infection does, so it wipes out any small outbreak "
        "whatever R0 says, and there is no initial growth rate."
    ]


def _safety_warnings(
    dynamics: LocalDynamics, number: float | None, growth: Mode | None, at_rest: Equilibrium
) -> list[str]:
    free, warnings = dynamics.free, []
    below = number is not None and number < 1
    lead = "R0 < 1 does not mean safety here" if below else "A small introduction does not grow, but that is not safety"
    if below and not at_rest.stable and not free.warnings:
        warnings.append(f"{lead}: the disease-free state has a {at_rest.instability} instability.")
    grows = free.linearisation.explosive or (growth is not None and growth.grows)
    if not grows and (reason := large_outbreak_reason(dynamics)):
        warnings.append(f"{lead}: {reason}.")
    return warnings


def _gaps(dynamics: LocalDynamics) -> list[str]:
    """What the list of equilibria leaves out."""
    gaps, names = [], np.array(dynamics.numerics.model.compartments)
    if dynamics.search.families:
        free = sorted({int(i) for member in dynamics.search.families for i in dynamics.balance.free(member, None)})
        gaps.append(
            f"There is a continuum of equilibria, in which {', '.join(names[free])} can take a range of values. "
            "Of those, only the disease-free state is listed."
        )
    elif len(dynamics.balance.laws):
        gaps.append("The population is closed. Equilibria are listed for the totals of the disease-free state.")
    for cohort in dynamics.cohorts:
        gaps.append(
            f"{names[cohort.index]} has a delayed outflow, so its equation also has solutions that do not match "
            f"their own past. They give every equilibrium the root {-cohort.mortality + 0.0:.4g}, which no outbreak "
            "follows; R0 and the growth rate leave it out."
        )
    if dynamics.search.cut_short:
        gaps.append("The model has too many pieces or combinations of absent compartments to search them all.")
    return gaps
