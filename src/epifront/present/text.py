"""Results as text for a person at a terminal."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from epifront.local.analysis import Analysis, Equilibrium
from epifront.model.model import Model, system_of
from epifront.present.numbers import Units, number, root, state
from epifront.present.periodic import analysis_text as periodic
from epifront.present.periodic.kinds import is_averaged, periods_in
from epifront.present.periodic.rates import with_names

_WIDTH = 110


def verdict(equilibrium: Equilibrium, units: Units) -> str:
    if equilibrium.stable:
        return "stable"
    period = f"period {units.duration(2 * math.pi / equilibrium.frequency)}" if equilibrium.frequency else ""
    if equilibrium.instability == "Hopf":
        return f"unstable: Hopf, oscillating with {period}" if period else "unstable: Hopf"
    if equilibrium.instability == "uniform" or not equilibrium.wavenumber:
        return "unstable"
    pattern = f"wavelength {number(2 * math.pi / equilibrium.wavenumber, 3)} {units.length}"
    detail = f"{pattern}, {period}" if equilibrium.instability == "Turing-Hopf" else pattern
    if equilibrium.bearing is not None:
        detail += f", along the bearing {equilibrium.bearing:.4g}"
    kind = "driven by the flow" if equilibrium.instability == "flow" else equilibrium.instability
    return f"stable if well mixed, but unstable to patterns: {kind}, {detail}"


def completeness(analysis: Analysis) -> str:
    if analysis.complete:
        return "Exact algebra shows that no isolated equilibrium is missing."
    return "They were found by a numerical search, which is not known to be complete."


@dataclass(frozen=True)
class Page:
    """Labelled rows, then tables with a header each, then notes. A terminal prints it, and a notebook shows it."""

    title: str
    rows: Sequence[tuple[str, str]]
    notes: Sequence[str]
    tables: Sequence[Sequence[Sequence[str]]] = ()

    def __str__(self) -> str:
        parts = [self.title, *map(_aligned, (self.rows, *self.tables)), *(textwrap.fill(n, _WIDTH) for n in self.notes)]
        return "\n\n".join(filter(None, parts))


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def analysis_text(model: Model, analysis: Analysis) -> Page:
    if periods_in(model):
        return _periodic_analysis(model, analysis)
    units, growth = Units(model), analysis.growth_rate
    formula = f" = {analysis.R0_formula}" if analysis.R0_formula else ""
    rows = [("R0", number(analysis.R0, 7) + formula), *_split_rows(model, analysis)]
    rows.append(("Growth rate", "none" if growth is None else f"{number(growth, 7)} {units.rate}"))
    for index, equilibrium in enumerate(analysis.equilibria, start=1):
        rows += [("", ""), (f"Equilibrium {index}", f"{state(equilibrium.state, 7)}  ({equilibrium.kind})")]
        rows.append(("", verdict(equilibrium, units)))
        if equilibrium.roots:
            rows.append(("", f"rightmost roots: {', '.join(map(root, equilibrium.roots[:4]))}"))
        rows += [("", note) for note in equilibrium.notes]
    error = max(equilibrium.relative_error for equilibrium in analysis.equilibria)
    accuracy = f"Equilibria are accurate to a relative {number(max(error, 1e-15), 1)}. {completeness(analysis)}"
    notes = [accuracy, *([] if system_of(model).is_autonomous else [periodic.steady_note(model)])]
    return Page(model.name, rows, [*notes, *(f"Warning: {warning}" for warning in analysis.warnings)])


def term(model: Model, text: str) -> str:
    """One of the new infections or transitions."""
    return with_names(model, text) if periods_in(model) else text


def _split_rows(model: Model, analysis: Analysis) -> list[tuple[str, str]]:
    rows = []
    for label, split in (("  new infections", analysis.new_infections), ("  transitions", analysis.transitions)):
        terms = [
            f"{name}: {term(model, text)}" for name, text in split.items() if text != "0" and analysis.R0 is not None
        ]
        rows += [("" if k else label, term) for k, term in enumerate(terms)]
    return rows


def _periodic_analysis(model: Model, analysis: Analysis) -> Page:
    rows = [("R0", periodic.reproduction_number(analysis))]
    if is_averaged(model):
        rows.append(("  averaged model", number(analysis.averaged_R0, 7)))
    rows += [*_split_rows(model, analysis), *periodic.growth_rows(model, analysis)]
    for index, equilibrium in enumerate(analysis.equilibria, start=1):
        rows += [("", ""), *periodic.state_rows(model, equilibrium, index), *(("", note) for note in equilibrium.notes)]
    notes = [" ".join(periodic.explanations(model, analysis)), periodic.accuracy(model, analysis)]
    return Page(model.name, rows, [*filter(None, notes), *(f"Warning: {warning}" for warning in analysis.warnings)])
