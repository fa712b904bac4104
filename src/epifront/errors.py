"""The failures a caller can act on. Each message names the place and the remedy."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Any, NamedTuple

from epifront.keywords import in_python


class EpifrontError(Exception):
    """The base of every error that epifront raises on purpose. Its message names the place and the remedy.

    Examples
    --------
    >>> import epifront as ef
    >>> try:
    ...     ef.find_front("no-such-model")
    ... except ef.EpifrontError as error:
    ...     print(type(error).__name__)
    InputError
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*(worded(part) if isinstance(part, str) else part for part in args))

    def __reduce__(self) -> tuple[Any, ...]:
        # Python's own way calls the class with `args`, which fails for any that takes more than its message.
        return _restored, (type(self), self.args), vars(self)


def _restored(kind: type[EpifrontError], args: tuple[Any, ...]) -> EpifrontError:
    return kind.__new__(kind, *args)


class InputError(EpifrontError, ValueError):
    """The model or an argument is wrong, or the question does not apply to this model. It is also a ValueError.

    Examples
    --------
    >>> import epifront as ef
    >>> try:
    ...     ef.load("seir").with_parameters(bta=0.5)
    ... except ef.InputError as error:
    ...     print(error)
    cannot set bta: the model has no parameter 'bta'. Did you mean 'beta'?
    """


class ConvergenceError(EpifrontError, RuntimeError):
    """A solver could not reach an answer that it can stand behind. It is also a RuntimeError.

    Examples
    --------
    >>> import epifront as ef
    >>> try:
    ...     ef.simulate(ef.Model({"u": "u^2"}), size=10, until=2, initial={"u": 1})
    ... except ef.ConvergenceError:
    ...     print("no answer")
    no answer
    """


class BlowUpError(ConvergenceError):
    """A simulated compartment became unbounded.

    Parameters
    ----------
    compartment : str
        Its name.
    time, place : float
        When, and at which x.
    y : float, optional
        In the plane, at which y.

    Examples
    --------
    >>> import epifront as ef
    >>> try:
    ...     ef.simulate(ef.Model({"u": "u^2"}), size=10, until=2, initial={"u": 1})
    ... except ef.BlowUpError as error:
    ...     print(error.compartment, round(error.time, 2))
    u 1.0
    """

    def __init__(self, compartment: str, time: float, place: float, y: float | None = None) -> None:
        super().__init__(compartment, time, place, y)
        self.compartment, self.time, self.place, self.y = compartment, time, place, y
        self._remedy = worded("or stop earlier with --until.")

    def __str__(self) -> str:
        where = f"x = {self.place:.4g}" + ("" if self.y is None else f", y = {self.y:.4g}")
        return (
            f"blow-up: {self.compartment} grows without bound at t = {self.time:.5g}, {where}. "
            f"Check the equations of {self.compartment} and of what feeds it for a wrong sign or a missing limit on "
            f"growth, {self._remedy}"
        )


class ModelWarning(UserWarning):
    """Something in a model's file was left out, or had to be assumed.

    Examples
    --------
    >>> import epifront as ef
    >>> import warnings
    >>> warnings.simplefilter("error", ef.ModelWarning)  # refuse any SBML file that loses something
    """


class OlderResultsWarning(UserWarning):
    """A store or a checkpoint gave numbers that another release computed, and which this one might correct.

    Examples
    --------
    >>> import epifront as ef
    >>> import warnings
    >>> warnings.simplefilter("error", ef.OlderResultsWarning)  # never mix the results of two releases
    """


def suggestion(typed: str, known: Iterable[str]) -> str:
    """A sentence that offers the likeliest intended name, or else lists the choices."""
    names = list(known)
    by_folded = {name.casefold(): name for name in names}
    if close := get_close_matches(typed.casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[close[0]]}'?"
    if not names:
        return "There are none."
    return f"The choices are {', '.join(names[:20])}{', ...' if len(names) > 20 else '.'}"


class Offer(NamedTuple):
    """The `options` of the command that is running, and a sentence on how to make its work `lighter`."""

    options: frozenset[str]
    lighter: str


_offer = ContextVar[Offer | None]("offer", default=None)


def offer() -> Offer | None:
    return _offer.get()


@contextmanager
def offering(offered: Offer | None) -> Iterator[None]:
    token = _offer.set(offered)
    try:
        yield
    finally:
        _offer.reset(token)


def worded(advice: str) -> str:
    """With the options of the command that is running, or else with Python's arguments."""
    return advice if offer() else in_python(advice)


def remedy(**phrases: str) -> str:
    """A sentence of these phrases, each by the option that it names, less those that the running command lacks."""
    offered = offer()
    kept = [phrase for option, phrase in phrases.items() if not offered or f"--{option}" in offered.options]
    if offered and not kept:
        return offered.lighter
    return f"Give {', '.join(kept[:-1])} or {kept[-1]}." if len(kept) > 1 else f"Give {kept[0]}."


def out_of_memory() -> str:
    offered = offer()
    return f"out of memory. {offered.lighter if offered else 'Close other programs, or ask for less.'}"
