"""States that repeat, their stability, and the seasons of growth, in words."""

import cmath
import math

from epifront.local.analysis import Analysis, Equilibrium
from epifront.model.model import Model
from epifront.periodic.dynamics import steady_form
from epifront.periodic.periods import periods_of
from epifront.present.numbers import Units, number, root, state
from epifront.present.periodic.kinds import is_averaged
from epifront.present.periodic.words import averaged_over, period_name, period_rows, when

# The extremes are those of samples, which can miss a peak in its fourth digit.
_RANGE_DIGITS = 3
_MOST_ROOTS = 4


def known_digits(relative_error: float, most: int = 7) -> int:
    return max(2, min(most, math.floor(-math.log10(max(relative_error, 1e-16)))))


def reproduction_number(analysis: Analysis) -> str:
    return number(analysis.R0, known_digits((analysis.R0_error or 0) / (analysis.R0 or 1)))


def steady_note(model: Model) -> str:
    """For a model whose seasons or patches have no strength. Its formulas have a name for each rate that could vary."""
    means = {name: value for name, value in steady_form(model).parameters.items() if name not in model.parameters}
    return (
        "At these values no rate varies with time or place, so the model is steady. In formulas, those that could "
        f"vary stand as {state(means, 7)}."
    )


def mean_state(equilibrium: Equilibrium, most_digits: int = 7) -> str:
    return state(equilibrium.state, known_digits(equilibrium.relative_error, most_digits))


def ranges(equilibrium: Equilibrium) -> list[str]:
    """Of the compartments that visibly vary."""
    least, most = equilibrium.min or {}, equilibrium.max or {}
    ends = {name: [number(part[name], _RANGE_DIGITS) for part in (least, most)] for name in least}
    counts = [name for name in ends if math.isinf(equilibrium.state[name])]
    return [f"{name} from {low} to {high}" for name, (low, high) in ends.items() if low != high and name not in counts]


def verdict(model: Model, equilibrium: Equilibrium) -> str:
    periods, units = periods_of(model), Units(model)
    if equilibrium.stable:
        return "stable"
    if not equilibrium.instability:
        return "its stability is not known"
    if equilibrium.instability == "period-doubling":
        step = period_name(model) if periods.time else "generation"
        return f"unstable: period-doubling, so a disturbance alternates from one {step} to the next"
    if equilibrium.instability == "Hopf":
        # A Floquet exponent gives a frequency only up to multiples of that of the seasons.
        if periods.time or equilibrium.wavenumber or not equilibrium.frequency:
            return "unstable: it starts to swing with a period of its own"
        return f"unstable: oscillating with period {units.duration(2 * math.pi / equilibrium.frequency)}"
    if equilibrium.instability == "uniform" or not equilibrium.wavenumber:
        return "unstable"
    if periods.space:
        return "stable to changes that repeat with the patches, but unstable to longer patterns"
    wavelength = units.distance(2 * math.pi / equilibrium.wavenumber, 2)
    return f"stable if well mixed, but unstable to patterns: {equilibrium.instability}, wavelength about {wavelength}"


def roots_name(model: Model) -> str:
    periods = periods_of(model)
    if periods.generations:
        return f"multipliers over a {period_name(model) if periods.time else 'generation'}"
    return "Floquet exponents" if periods.time else "rightmost roots"


def roots(model: Model, equilibrium: Equilibrium) -> list[str]:
    periods, exponents = periods_of(model), equilibrium.roots[:_MOST_ROOTS]
    if not periods.generations:
        return list(map(root, exponents))
    factors = [cmath.exp(exponent * (periods.time.length if periods.time else 1)) for exponent in exponents]
    return [root(complex(z.real, z.imag if abs(z.imag) > 1e-6 * abs(z) else 0.0)) for z in factors]


def accuracy(model: Model, analysis: Analysis) -> str:
    """And what the search for states can have missed."""
    periods = periods_of(model)
    error = number(max(1e-15, *(equilibrium.relative_error for equilibrium in analysis.equilibria)), 1)
    if not is_averaged(model):
        search = (
            "Exact algebra shows that no isolated one is missing."
            if analysis.complete
            else "They were found by a numerical search, which is not known to be complete."
        )
        return f"Equilibria are accurate to a relative {error}. {search} Cycles of several generations are not listed."
    longer = "cycles of several periods" if periods.time else "patterns of several patches"
    return (
        f"Each state repeats with {averaged_over(model)}, and is accurate to {error} of each compartment's peak. They "
        "were sought near the averaged model's equilibria, and where a large outbreak ends. Others may exist, and "
        f"{longer} are not listed. Stability is tried on a sample of wavelengths along x."
    )


def growth_rows(model: Model, analysis: Analysis) -> list[tuple[str, str]]:
    periods, growth = periods_of(model), analysis.growth_rate
    text = "none"
    if growth is not None:
        digits = known_digits((analysis.growth_rate_error or 0) / (abs(growth) or 1))
        text = f"{number(growth, digits)} {Units(model).rate}"
        text += f", a factor of {number(math.exp(growth), digits)}" if periods.generations else ""
        text += f", on average over the {period_name(model)}" if periods.time else ""
    rows = [("Growth rate", text), *period_rows(model)]
    if analysis.growing_seasons is not None:
        rows.append(("Grows at once", when(model, analysis.growing_seasons, 4)))
    return rows


def state_rows(model: Model, equilibrium: Equilibrium, index: int) -> list[tuple[str, str]]:
    periods, varying = periods_of(model), ranges(equilibrium)
    name = "Equilibrium" if not varying else "Cycle" if periods.time else "Pattern"
    rows = [(f"{name} {index}", f"{'mean ' if varying else ''}{mean_state(equilibrium)}  ({equilibrium.kind})")]
    rows += [("", ", ".join(varying))] if varying else []
    rows.append(("", verdict(model, equilibrium)))
    if equilibrium.roots:
        rows.append(("", f"{roots_name(model)}: {', '.join(roots(model, equilibrium))}"))
    return rows


def explanations(model: Model, analysis: Analysis) -> list[str]:
    notes = []
    if analysis.R0 is not None:
        notes.append("R0 is the number by which new infections must be divided for an introduction just to persist.")
    if analysis.R0 is not None and model.next:
        notes.append("Its terms are those of the change from one generation to the next.")
    if analysis.growing_seasons is not None:
        notes.append(
            "An introduction grows at once if it would grow with the rates held as they then are. Its fate is decided "
            f"by the whole {period_name(model)}."
        )
    return notes


def growth_sentences(model: Model, analysis: Analysis) -> list[str]:
    """For the answer in plain words."""
    sentences = []
    if analysis.R0 is not None:
        own, averaged = number(analysis.R0, 3), number(analysis.averaged_R0, 3)
        beside = f", where the averaged rates give {averaged}" if averaged not in ("none", own) else ""
        sentences.append(f"The basic reproduction number R0 is {own}{beside}.")
    if analysis.growing_seasons:
        sentences.append(f"An introduction grows at once {when(model, analysis.growing_seasons)}.")
    return sentences
