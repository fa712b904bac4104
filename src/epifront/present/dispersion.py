"""Speed against steepness for the leading edge, and growth against wavenumber for each equilibrium."""

from collections.abc import Iterable

import numpy as np

from epifront.local.analysis import Analysis
from epifront.local.characteristic import LinearSystem
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.linearisation import linearise
from epifront.local.scales import model_scales
from epifront.model.model import facing
from epifront.present.numbers import Units, number
from epifront.present.panels import Line, Panel
from epifront.present.style import BLUE, GREY, PALETTE, RED

_SOURCES = [color for color in PALETTE if color not in (BLUE, RED)]


def dispersion_panels(dynamics: LocalDynamics, analysis: Analysis) -> list[Panel]:
    return [*([edge_panel(dynamics)] if dynamics.edge else []), _ripple_panel(dynamics, analysis)]


def edge_panel(dynamics: LocalDynamics, points: int = 50) -> Panel:
    """Where no edge grows, how fast ripples of a small introduction fade."""
    edge, units = dynamics.edge, Units(dynamics.numerics.model)
    if not edge:
        system = dynamics.free.linearisation.moving(dynamics.free.infected)[1]
        rate = max(abs(system.slow_growth()), 0.1 * system.couplings.max()) if len(system) else 0.0
        waves = np.linspace(0, 2 / (system.reaches(1 / (rate or 1.0)).max(initial=0) or 1.0), points // 2)
        lines = [Line("", waves, [system.slow_growth(-1j * k) for k in waves], "-", BLUE)] if len(system) else []
        labels = f"wavenumber ({units.per_length})", f"growth rate ({units.rate})"
        return Panel(
            "No exponential edge: growth of a small ripple",
            *labels,
            [Line("", waves[[0, -1]], [0, 0], ":", GREY), *lines],
        )
    decays = edge.exponent.real * np.geomspace(0.2, 3.2, points)

    def curve(label: str, block: LinearSystem, style: str, color: str) -> Line:
        growth = np.array([block.rightmost(complex(decay, edge.exponent.imag)).real for decay in decays])
        return Line(label, decays, growth / decays, style, color)

    def names(members: Iterable[int]) -> str:
        return ", ".join(dynamics.numerics.model.compartments[index] for index in members)

    # A dragged edge is not at the lowest point of its own curve, but where that meets the curve of its source.
    sources = [tail for tail in dynamics.invasion.tails if edge.drag and tail.members[0] in edge.drag.sources]
    lines = [curve(names(edge.members) if sources else "", edge.block, "-", BLUE)]
    lines += [
        curve(names(tail.members), tail.block, "--", color) for tail, color in zip(sources, _SOURCES, strict=False)
    ]
    slowest = Line(f"linear speed {number(edge.speed)}", [edge.exponent.real], [edge.speed], "o", RED)
    return Panel(
        "Speed of an exponential edge",
        f"decay rate ({units.per_length})",
        f"speed ({units.speed})",
        [*lines, slowest],
        {"xlim": (0, decays[-1]), "ylim": (edge.at_share(0), edge.at_share(2.4))},
        names=dynamics.numerics.model.compartments,
    )


def _ripple_panel(dynamics: LocalDynamics, analysis: Analysis) -> Panel:
    patterned = [e.wavenumber or 0 for e in analysis.equilibria if e.stable_well_mixed and not e.stable]
    highest, units = (
        max([2 / model_scales(dynamics).length, *(3 * k for k in patterned)]),
        Units(dynamics.numerics.model),
    )
    waves = np.linspace(0, highest, 30 if dynamics.numerics.longest_memory and not patterned else 80)
    lines = [Line("", [0, highest], [0, 0], ":", GREY)]
    for index, (state, equilibrium, color) in enumerate(
        zip(dynamics.states, analysis.equilibria, PALETTE, strict=False)
    ):
        if equilibrium.growth_rate is not None:
            along = local_dynamics(facing(dynamics.numerics.model, equilibrium.bearing)).numerics
            blocks = linearise(along, state).moving()[1].blocks
            growth = [max(block.rightmost(-1j * k).real for _, block in blocks) for k in waves]
            lines.append(Line(f"{index + 1}: {equilibrium.kind}", waves, growth, "-", color))
    labels = f"wavenumber ({units.per_length})", f"growth rate ({units.rate})"
    return Panel("Ripples on each equilibrium", *labels, lines, {"xlim": (0, highest)})
