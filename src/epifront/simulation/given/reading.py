"""The forms that `initial=` can take."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from epifront.errors import InputError
from epifront.model import entries
from epifront.model.model import Model
from epifront.model.origin import Origin
from epifront.simulation.given.arrays import from_array
from epifront.simulation.given.density import GivenDensity
from epifront.simulation.given.functions import from_function


def initial_entries(model: Model, initial: Any) -> dict[str, Any]:
    """Numbers and expressions become text. Arrays and functions stay as they are, until the domain is known."""
    if hasattr(initial, "data_vars"):
        # A run also holds its front's position, and more.
        initial = {name: initial[name] for name in model.compartments if name in initial} or dict(initial)
    elif initial is not None and not isinstance(initial, Mapping):
        if len(model.compartments) > 1:
            raise InputError(f'initial: say whose density this is, as in initial={{"{model.infected[0]}": ...}}.')
        initial = {model.compartments[0]: initial}
    origin, found = Origin(), {}
    for name, entry in entries.table("initial", initial, origin).items():
        with origin.reading("initial", name, ""):
            entry = entry.item() if getattr(entry, "shape", None) == () else entry
            known = entries.known_name(name, model.compartments, "compartment")
            found[known] = entry if _is_given(entry) else entries.expression_text(entry)
    return found


def on_the_domain(initial: Mapping[str, Any], size: Any, radial: bool, has_sea: bool = False) -> dict[str, Any]:
    """With each array and function as a `GivenDensity`. `size` is one length or two, or None."""
    sides, found = [] if size is None else np.ravel(size).tolist(), dict(initial)
    for name, entry in initial.items():
        label = f'initial["{name}"]'
        if callable(entry):
            found[name] = from_function(label, entry, sides, radial)
        elif not isinstance(entry, str | Real | GivenDensity):
            found[name] = from_array(label, entry, sides, radial, has_sea)
    return found


def _is_given(entry: Any) -> bool:
    return callable(entry) or isinstance(entry, list | tuple | GivenDensity) or hasattr(entry, "__array__")
