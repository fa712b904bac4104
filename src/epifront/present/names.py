"""How a paper would print a name: mu_h as a Greek letter with a subscript, and R0 and beta1 likewise."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import NamedTuple

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega"
)
# The other capitals look like Latin ones.
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
GREEK = dict(zip(f"{_SMALL} {_CAPITAL}".split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", strict=True))
_LOWERED = dict(zip("0123456789aehijklmnoprstuvx", "₀₁₂₃₄₅₆₇₈₉ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ", strict=True))
# Subscripts that are typed with no underscore, as in R0, Ds, dI and betaH.
_JOINED = re.compile(r"(\D+)(\d+)|([A-Z])([a-z])|([a-z]+|[α-ω])([A-Z])")


class Symbol(NamedTuple):
    base: str
    subscripts: tuple[str, ...] = ()

    @property
    def is_word(self) -> bool:
        return len(self.base) > 1

    @property
    def subscript(self) -> str:
        return ",".join(self.subscripts)


def symbol(name: str) -> Symbol:
    """A name made of words, such as birth_rate, stays whole."""
    head, *subscripts = unicodedata.normalize("NFKC", name).split("_")
    if joined := _JOINED.fullmatch(head):
        head, first = filter(None, joined.groups())
        subscripts = [first, *subscripts]
    base = GREEK.get(head, head)
    if len(base) != 1 or not all(subscripts):
        return Symbol(name)
    return Symbol(base, tuple(GREEK.get(part, part) for part in subscripts))


def as_unicode(name: str) -> str | None:
    """None where Unicode has no such subscript, as for any capital."""
    base, subscript = (found := symbol(name)).base, found.subscript
    if not set(subscript) <= _LOWERED.keys():
        return None
    return base + "".join(_LOWERED[letter] for letter in subscript)


def as_text(name: str) -> str:
    """For places that take no markup: with an underscore where Unicode cannot do without."""
    return as_unicode(name) or "_".join((symbol(name).base, *symbol(name).subscripts))


def replace_names(text: str, names: Iterable[str], typeset: Callable[[str], str], other: Callable[[str], str]) -> str:
    """Puts those of `names` that a paper would print differently through `typeset`, and the rest through `other`."""
    known = set(names)
    parts = re.split(r"(\w+)", text)
    return "".join(typeset(part) if part in known and symbol(part) != Symbol(part) else other(part) for part in parts)
