"""One paper's claims and figures, as they are worked out."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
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
    "unchanged" and "changed". `restored` names what the verdict rests on that we had to restore, since our copy of
    the paper has lost or garbled it.
    """

    section: str
    claim: str
    printed: str | None
    computed: str
    values: list[float]
    verdict: str
    why: str
    ours: bool
    restored: str | None = None


@dataclass(frozen=True)
class SheetFigure:
    name: str
    title: str
    caption: str
    panels: Sequence[Panel]
    ours: bool


@dataclass(frozen=True)
class Paper:
    """Each section is a heading and the function that fills it. `models` are the built-in ones that it uses.

    If we had to restore the model itself, `restored` says so beside every verdict, and the page shows the equations.
    """

    title: str
    source: str
    doi: str
    models: Sequence[str]
    sections: Mapping[str, Callable[["Sheet"], None]]
    restored: str | None = None


@dataclass
class Sheet:
    """`changes` are the reader's parameters, which take the place of the paper's."""

    changes: Mapping[str, float | str]
    restored: str | None = None
    section: str = ""
    claims: list[Claim] = field(default_factory=list)
    figures: list[SheetFigure] = field(default_factory=list)

    def model(self, name: str, values: Mapping[str, float] | None = None) -> Model:
        """The `values` that make a figure or an example what it is go before the reader's."""
        model = load(name)
        changes = {key: value for key, value in self.changes.items() if key in model.parameters}
        return model.with_parameters(changes | dict(values or {}))

    @contextmanager
    def resting_on(self, restored: str) -> Iterator[None]:
        """The claims made within rest on this formula, which we restored."""
        before, self.restored = self.restored, restored
        try:
            yield
        finally:
            self.restored = before

    def formula(
        self, claim: str, theirs: Sequence[float], values: Sequence[float], why: str = "", ours: bool = False
    ) -> None:
        """Where the paper has a formula and no number. One that we restored does not count as printed."""
        agrees = all(
            math.isclose(value, expected, rel_tol=1e-6) for value, expected in zip(values, theirs, strict=True)
        )
        why = "The solver finds the same." if agrees else why
        printed, computed = f"{listed(theirs)} by its formula", listed(values, 7)
        if self.restored:
            computed += f", where our formula gives {listed(theirs)}"
        self.statement(claim, None if self.restored else printed, agrees, computed, values, why, ours)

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
        printed: str | None,
        holds: bool,
        computed: str,
        values: Sequence[float],
        why: str,
        ours: bool = False,
    ) -> None:
        # Other parameters than the paper's can change a result, but cannot put the paper in the wrong.
        verdict = (("differs", "agrees"), ("changed", "unchanged"))[bool(self.changes)][bool(holds)]
        numbers = [*map(float, values)]
        self.claims.append(Claim(self.section, claim, printed, computed, numbers, verdict, why, ours, self.restored))

    def added(self, question: str, computed: str, values: Sequence[float], why: str, ours: bool = False) -> None:
        numbers = [*map(float, values)]
        self.claims.append(Claim(self.section, question, None, computed, numbers, "added", why, ours, self.restored))

    def not_computed(self, claim: str, why: str) -> None:
        self.claims.append(Claim(self.section, claim, None, "–", [], "not computed", why, False))

    def figure(self, title: str, caption: str, panels: Sequence[Panel], ours: bool = False) -> None:
        self.figures.append(SheetFigure(title.lower().replace(" ", "-"), title, caption, panels, ours))


def listed(values: Sequence[float], digits: int = 4) -> str:
    return ", ".join(number(value, digits) for value in values)
