"""Growth against wavenumber for each equilibrium, and speed against steepness for the leading edge."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifront.local.analysis import Analysis
from epifront.local.edges import Edge
from epifront.local.landscape import Landscape, landscape
from epifront.local.linearisation import linearise
from epifront.model.model import Model
from epifront.present.numbers import Units, number
from epifront.present.style import BLUE, GREY, RED, new_figure, plain
from epifront.simulation.scales import model_scales

_MOST_CURVES = 6


def dispersion(model: Model, analysis: Analysis) -> Figure:
    land, figure = landscape(model), new_figure(3.2)
    panels = figure.subplots(1, 2 if land.edge else 1, squeeze=False)[0]
    if land.edge:
        _edge_speeds(panels[0], land, land.edge, Units(model))
    _mode_growth(panels[-1], land, analysis, Units(model))
    return figure


def _edge_speeds(axes: Axes, land: Landscape, edge: Edge, units: Units) -> None:
    decays = edge.exponent.real * np.geomspace(0.2, 3.2, 50)
    growth = np.array([edge.block.rightmost(complex(decay, edge.exponent.imag) ** 2).real for decay in decays])
    axes.plot(decays, growth / decays, color=BLUE)
    axes.plot(edge.exponent.real, edge.speed, "o", color=RED)
    label = f"linear speed {number(edge.speed)}"
    axes.annotate(label, (edge.exponent.real, edge.speed), (4, -16), textcoords="offset points", ha="center", color=RED)
    axes.set(title="Speed of an exponential leading edge", xlim=(0, decays[-1]), ylim=(0, 2.4 * edge.speed))
    axes.set(xlabel=plain(f"decay rate ({units.per_length})"), ylabel=plain(f"speed ({units.speed})"))


def _mode_growth(axes: Axes, land: Landscape, analysis: Analysis, units: Units) -> None:
    patterned = [e.wavenumber or 0 for e in analysis.equilibria if (e.instability or "").startswith("Turing")]
    waves = np.linspace(
        0,
        max([2 / model_scales(land).length, *(3 * k for k in patterned)]),
        30 if land.numerics.delays.any() and not patterned else 80,
    )
    axes.axhline(0, color=GREY, lw=0.8)
    for index, (state, equilibrium) in enumerate(
        list(zip(land.states, analysis.equilibria, strict=True))[:_MOST_CURVES]
    ):
        system = linearise(land.numerics, state).moving()[1]
        if equilibrium.growth_rate is not None:
            growth = [max(block.rightmost(-k * k).real for _, block in system.blocks) for k in waves]
            axes.plot(waves, growth, label=f"{index + 1}: {equilibrium.kind}")
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    axes.set(title="Growth of a ripple on each equilibrium", xlim=(0, waves[-1]))
    axes.set(xlabel=plain(f"wavenumber ({units.per_length})"), ylabel=plain(f"growth rate ({units.rate})"))
