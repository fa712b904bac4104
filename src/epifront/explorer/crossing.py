"""Whether infection got past what was drawn, read from the run alone."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.model.model import Model
from epifront.present.numbers import Units, number
from epifront.simulation.labels import named

if TYPE_CHECKING:
    import xarray as xr


class Verdict(NamedTuple):
    """The `outcome` is crossed, trace, held, unreached or untold."""

    outcome: str
    headline: str
    detail: str


def infection_in(run: "xr.Dataset") -> Array:
    return np.sum([run[name].values for name in run.attrs["infected"].split(", ")], axis=0)


def verdict(model: Model, run: "xr.Dataset", options: Mapping[str, Any]) -> Verdict:
    """The far side is all ground that the drawing closes off from where infection starts."""
    units, level, infection = Units(model), run.attrs["arrival_level"], infection_in(run)
    arrival, peak = named(run, "arrival_time").values, named(run, "peak").values
    drawn = _covered(run, options["scenario"]["interventions"])
    pieces, starts = scipy.ndimage.label(~drawn)[0], infection[0] >= level
    if (starts & drawn).any() and not (starts & ~drawn).any():
        return Verdict("untold", "Infection starts inside what is drawn.", "Introduce it to one side.")
    # A faint start lies where it is highest.
    starts = starts if starts.any() else infection[0] == infection[0].max()
    beyond = ~drawn & ~np.isin(pieces, pieces[starts])
    if not beyond.any():
        remedy = "Draw from edge to edge, or a closed ring," if "y" in run.dims else "Place it"
        return Verdict("untold", "No uninfected ground is closed off.", f"{remedy} clear of where infection starts.")
    if infection[0][beyond].max() > 0:
        return Verdict(
            "untold",
            "The run cannot tell whether infection crosses.",
            "A trace of it is on the far side from the start. Introduce it by a click, further away.",
        )
    end, counted = units.duration(float(run["t"][-1])), f"the density {number(level, 2)} that counts as arrival"
    threshold = "" if "extinction" in options else " No extinction threshold is set, so a trace is never cut off."
    if (reached := np.isfinite(arrival[beyond])).any():
        rough = "" if named(run, "arrival_time").attrs["trusted"] else " The grid is too coarse to trust that time."
        return Verdict(
            "crossed",
            f"Infection crossed, after about {units.duration(arrival[beyond][reached].min(), 2)}.",
            f"After {end}, {_percent(reached.mean())} of the far side had reached {counted}.{rough}{threshold}",
        )
    if not np.isfinite(arrival[scipy.ndimage.binary_dilation(drawn)]).any():
        return Verdict("unreached", f"Infection had not reached it after {end}.", "So this run does not test it.")
    held, trace = f"It held for the {end} of this run.", peak[beyond].max()
    # Below half the threshold, infection cannot grow at all.
    if 0 < trace < options.get("extinction", 0) / 2:
        return Verdict("held", held, f"A trace of {number(trace, 2)} got through, too little to escape extinction.")
    if trace > 0:
        before, last = infection[-2:, beyond].max(axis=1)
        course = "still growing" if last > before else "not growing"
        return Verdict(
            "trace",
            f"Only a trace had crossed after {end}.",
            f"On the far side it rose to {number(trace, 2)}, below {counted}, and was {course} at the end.{threshold}",
        )
    return Verdict("held", held, "No infection at all reached the far side.")


def _percent(share: float) -> str:
    if share < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def _covered(run: "xr.Dataset", interventions: Sequence[Mapping[str, Any]]) -> Array:
    """The cells in or at the edge of each area, so that even one narrower than a cell parts its two sides."""
    x = run["x"].values
    margin = np.diff(x).max()
    if "y" not in run.dims:
        ends = (act["interval"] for act in interventions)
        return np.any([(low - margin <= x) & (x <= high + margin) for low, high in ends], axis=0)
    places = x + 1j * run["y"].values[:, None]
    covered = np.zeros(places.shape, dtype=bool)
    for act in interventions:
        for start, end in pairwise(complex(*point) for point in act["line"]):
            along = ((places - start) / (end - start or 1)).real.clip(0, 1)
            covered |= np.abs(places - start - along * (end - start)) <= act["width"] / 2 + margin
    return covered
