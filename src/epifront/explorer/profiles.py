"""A front's shape in one panel. Densities can differ a thousandfold, so each is drawn as a share of its own peak."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from epifront.arrays import Array
from epifront.model.model import Model
from epifront.present.numbers import Units, number
from epifront.present.panels import Line, Panel
from epifront.present.periodic.front_figures import Phases
from epifront.present.style import PALETTE
from epifront.present.wave_figures import in_view

if TYPE_CHECKING:
    import xarray as xr

MOST_CURVES = 18
_SHARE = "share of its peak"
# In widths of the front. A longer wake would squeeze the front itself out of sight.
_LONGEST_WAKE = 15


def drawn_compartments(model: Model) -> list[str]:
    """The infected come first if some must be left out."""
    kept = sorted(model.compartments, key=lambda name: name not in model.infected)[:MOST_CURVES]
    return [name for name in model.compartments if name in kept]


def left_out(model: Model) -> str:
    count = len(model.compartments)
    return f"Only {MOST_CURVES} of the {count} compartments are shown." if count > MOST_CURVES else ""


def pens() -> Iterator[tuple[str, str]]:
    """Colours and styles. Once scaled, two stages of infection often coincide, and dashes let both show."""
    styles = ("-", "--", ":")
    for turn in range(len(styles)):
        for color, first in zip(PALETTE, (0, 0, 1, 0, 1, 2), strict=True):
            yield color, styles[(first + turn) % len(styles)]


def legend_entry(model: Model, name: str, peak: float) -> str:
    return f"{'infected ' if name in model.infected else ''}{name}, peak {number(peak, 3)}"


def _lines(model: Model, places: Array, densities: Mapping[str, Array], peaks: Mapping[str, float]) -> list[Line]:
    return [
        Line(legend_entry(model, name, peak), places, (densities[name] / (peak or 1.0)).round(4), style, color)
        for (name, peak), (color, style) in zip(peaks.items(), pens(), strict=False)
    ]


def profile_panel(model: Model, profile: "xr.Dataset") -> Panel:
    """The profile's own coordinate runs backwards from the front, so it is mirrored to head right."""
    z, (start, end) = profile[next(iter(profile.dims))].values, in_view(model, profile)
    end = min(end, _LONGEST_WAKE * profile.attrs["width"])
    shown = slice(max(int(z.searchsorted(start)) - 1, 0), int(z.searchsorted(end)) + 1)
    densities = {name: profile[name].values[shown] for name in drawn_compartments(model)}
    lines = _lines(model, -z[shown], densities, {name: values.max() for name, values in densities.items()})
    label = f"distance ahead of the front ({Units(model).length})"
    return Panel(left_out(model), label, _SHARE, lines, {"xlim": (-end, -start), "ylim": (0, 1.04)})


def phase_panels(model: Model, phases: Phases) -> list[Panel]:
    """One for each phase. The peaks are those of the whole period."""
    label = f"{phases.label.partition(', with')[0]}; ahead is to the {'right' if phases.heads_right else 'left'}"
    peaks = {name: phases.densities[name].max() for name in drawn_compartments(model)}
    limits, panels = {"xlim": phases.limits, "ylim": (0, 1.04)}, []
    for k, places in enumerate(phases.places):
        lines = _lines(model, places, {name: phases.densities[name][k] for name in peaks}, peaks)
        panels.append(Panel(left_out(model), label, _SHARE, lines, limits, phases.bands))
    return panels
