"""A density that is known only by its values."""

import hashlib
from collections.abc import Callable
from functools import cached_property

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import supplied
from epifront.model.scope import X, Y
from epifront.model.switches import Jump, Switch

_unchanged = supplied(np.asarray)


class GivenDensity:
    """`values` takes flat arrays of x, and in the `plane` of y. Each of its jumps passes one of the `levels`.

    Its text tells it from any other by its `samples`, since checkpoints and stores know a run by that.
    """

    def __init__(
        self, kind: str, values: Callable[..., Array], plane: bool, samples: list[Array], levels: list[float]
    ) -> None:
        digest = hashlib.sha256(b"".join(np.ascontiguousarray(part).tobytes() for part in samples)).hexdigest()
        self._text, self._values, self._plane, self._levels = f"<{kind} {digest[:16]}>", values, plane, levels

    def __repr__(self) -> str:
        return self._text

    def __getstate__(self) -> dict[str, object]:
        """The symbolic function is known to this process alone."""
        return {name: value for name, value in vars(self).items() if name != "expression"}

    @cached_property
    def expression(self) -> sp.Expr:
        """Its switches change no value. They tell a solver where it jumps, and that it may have kinks anywhere."""
        density = supplied(self._at)(*((X, Y) if self._plane else (X,)))
        expression = Switch(density, density, _unchanged(density))
        for level in self._levels:
            expression = Jump(density - level, expression, _unchanged(density))
        return expression

    def _at(self, *places: Array | float) -> Array:
        spread = np.broadcast_arrays(*places)
        return self._values(*(axis.astype(float).ravel() for axis in spread)).reshape(spread[0].shape)
