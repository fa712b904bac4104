"""What a model's [initial] means for the page's simulation."""

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.model.model import Model, system_of
from epifront.model.scope import T, X, Y

# A start is looked for up to so many usual sizes from the centre, and the view is this much wider than what is found.
_SEARCHED, _MARGIN = 4, 1.3
# A start is flat where it changes by less than this share of its steepest change.
_FLAT = 0.01


def _expressions(model: Model) -> list[sp.Expr]:
    return [system_of(model).scope.read_given(text) for text in model.initial.values()]


def _values(model: Model, x: Array, y: Array) -> Array:
    start = ArrayFunction(_expressions(model), (system_of(model).parameters, (T, X, Y)))
    return np.nan_to_num(start.array(x.shape, list(model.parameters.values()), (0.0, x, y)))


def infects(model: Model) -> bool:
    return any(name in model.initial for name in model.infected)


def needs_plane(model: Model) -> bool:
    """Whether its start or its rates vary with y."""
    return Y in system_of(model).coordinates or any(expression.has(Y) for expression in _expressions(model))


def peaks(model: Model) -> dict[int, float]:
    """By compartment, along x."""
    distances = np.geomspace(1e-6, 1e6, 500)
    x = np.r_[0.0, distances, -distances]
    highest = _values(model, x, np.zeros_like(x)).max(axis=1)
    return {model.compartments.index(name): float(peak) for name, peak in zip(model.initial, highest, strict=True)}


def size_to_show(model: Model, size: float, in_plane: bool) -> float:
    """The usual `size`, or more if the infection starts further out."""
    if not infects(model):
        return size
    along = np.linspace(-_SEARCHED * size, _SEARCHED * size, 401 if in_plane else 8001)
    x, y = np.meshgrid(along, along if in_plane else [0.0])
    infection = _values(model, x, y)[np.isin(list(model.initial), model.infected)].sum(axis=0)
    change = np.hypot(*np.gradient(infection)) if in_plane else np.abs(np.gradient(infection, axis=1))
    reach = np.maximum(np.abs(x), np.abs(y))[change > _FLAT * change.max()].max(initial=0)
    # A start that varies as far as was searched has no extent to show.
    return size if reach > (_SEARCHED - 1) * size else max(size, 2 * _MARGIN * reach)
