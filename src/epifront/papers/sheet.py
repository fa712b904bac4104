"""One paper's claims and figures, as they are worked out."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from epifront.model.model import Model
from epifront.present.numbers import number
from epifront.present.panels import Panel
from epifront.sources import load


@dataclass(frozen=True)
class Claim:
    """`values` are the numbers behind `computed`.

    `verdict` is "agrees", "differs", "added" or "not computed"; with a reader's parameters the first two are
    "unchanged" and "changed".
    """

    section: str
    claim: str
    printed: str | None
    computed: str
    values: list[float]
    verdict: str
    why: str
    ours: bool


@dataclass(frozen=True)
class SheetFigure:
    name: str
    title: str
    caption: str
    panels: Sequence[Panel]
    ours: bool


@dataclass(frozen=True)
class Paper:
    """Each section is a heading and the function that fills it. `models` are the built-in ones that it uses."""

    title: str
    source: str
    models: Sequence[str]
    sections: Mapping[str, Callable[["Sheet"], None]]


@dataclass
class Sheet:
    """`changes` are the reader's parameters, which take the place of the paper's."""

    changes: Mapping[str, float | str]
    section: str = ""
    claims: list[Claim] = field(default_factory=list)
    figures: list[SheetFigure] = field(default_factory=list)

    def model(self, name: str, values: Mapping[str, float] | None = None) -> Model:
        """The `values` that make a figure or an example what it is go before the reader's."""
        model = load(name)
        changes = {key: value for key, value in self.changes.items() if key in model.parameters}
        return model.with_parameters(changes | dict(values or {}))

    def formula(
        self, claim: str, theirs: Sequence[float], values: Sequence[float], why: str = "", ours: bool = False
    ) -> None:
        """Where the paper has a formula and no number."""
        agrees = all(
            math.isclose(value, expected, rel_tol=1e-6) for value, expected in zip(values, theirs, strict=True)
        )
        why = "The solver finds the same." if agrees else why
        self.statement(claim, f"{listed(theirs)} by its formula", agrees, listed(values, 7), values, why, ours)

    def numbers(self, claim: str, printed: str, values: Sequence[float], why: str = "", ours: bool = False) -> None:
        """`printed` lists them with commas. Each must be right to its last digit; `why` is shown if one is not."""
        parts = [Decimal(part) for part in printed.split(", ")]
        steps = [10.0 ** int(part.as_tuple().exponent) if "." in str(part) else 1e-6 for part in parts]
        agrees = all(abs(v - float(p)) <= 0.5001 * s for v, p, s in zip(values, parts, steps, strict=True))
        why = ("Right to the last digit printed." if "." in printed else "The same.") if agrees else why
        self.statement(claim, printed, agrees, ", ".join(number(value, 7) for value in values), values, why, ours)

    def statement(
        self,
        claim: str,
        printed: str,
        holds: bool,
        computed: str,
        values: Sequence[float],
        why: str,
        ours: bool = False,
    ) -> None:
        # Other parameters than the paper's can change a result, but cannot put the paper in the wrong.
        verdict = (("differs", "agrees"), ("changed", "unchanged"))[bool(self.changes)][bool(holds)]
        self.claims.append(Claim(self.section, claim, printed, computed, [*map(float, values)], verdict, why, ours))

    def added(self, question: str, computed: str, values: Sequence[float], why: str, ours: bool = False) -> None:
        self.claims.append(Claim(self.section, question, None, computed, [*map(float, values)], "added", why, ours))

    def not_computed(self, claim: str, why: str) -> None:
        self.claims.append(Claim(self.section, claim, None, "–", [], "not computed", why, False))

    def figure(self, title: str, caption: str, panels: Sequence[Panel], ours: bool = False) -> None:
        self.figures.append(SheetFigure(title.lower().replace(" ", "-"), title, caption, panels, ours))


def listed(values: Sequence[float], digits: int = 4) -> str:
    return ", ".join(number(value, digits) for value in values)
