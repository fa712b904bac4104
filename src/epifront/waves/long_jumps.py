"""What the far tail of a kernel means for a front: that it accelerates, or that its speed rests on rare jumps."""

from dataclasses import dataclass

import numpy as np

from epifront.codegen.numerics import Numerics
from epifront.local.dynamics import LocalDynamics
from epifront.local.edges import Edge
from epifront.local.stability import leading_mode
from epifront.operators.density import Density

# If the jumps that give half of the speed are rarer than this, a study would need thousands to fix them.
_RARE = 0.005
# A kernel that gives less than this share of the speed is not what it rests on.
_MAIN_CAUSE = 0.3
# A tail such as the log-normal one gives an ever higher power, which at the distances tried is above this.
_SLOWLY_VARYING = 20


@dataclass(frozen=True)
class Acceleration:
    """In the long run the front's position grows as exp(rate t) if `law` is "exponential", and else as t^power.

    It is where the kernel's density has fallen by as much as a small outbreak has grown.
    """

    kernel: str
    law: str
    rate: float | None
    power: float | None


def _name(numerics: Numerics, density: Density) -> str:
    pairs = zip(numerics.system.distributions, numerics.distributions, strict=True)
    return next(entry.name for entry, operator in pairs if operator.density is density)


def acceleration(dynamics: LocalDynamics) -> tuple[Acceleration | None, str]:
    """For a model with a fat tail, and a note on it. None if that tail cannot be judged."""
    fat_tails = dynamics.invasion.fat_tails
    pairs = [(leading_mode(tail.block).root.real, d) for tail, operator in fat_tails for d in operator.displacements]
    return law_of_acceleration(dynamics.numerics, pairs)


def law_of_acceleration(numerics: Numerics, seeded: list[tuple[float, Density]]) -> tuple[Acceleration | None, str]:
    """From the growth rate of each block, with each kernel that seeds it."""
    found = []
    for growth, density in seeded:
        if density.limits[1] == 0:
            name, (power, stretch) = _name(numerics, density), density.far_decay
            if power:
                found.append(Acceleration(name, "exponential", growth / power, None))
            else:
                found.append(Acceleration(name, "power", None, 1 / stretch))
    if not found:
        density = next(density for _, density in seeded if np.isnan(density.limits[1]))
        return None, (
            f"The far tail of {_name(numerics, density)} cannot be judged, so there may be a speed "
            "or the front may accelerate. Write its tail as a plain power or exponential, or cut it off."
        )
    fastest = max(found, key=lambda law: (law.rate or 0, law.power or 0))
    if fastest.rate:
        law = f"grows as exp({fastest.rate:.4g} t), and doubles in a time of {np.log(2) / fastest.rate:.4g}"
    elif fastest.power and 1.001 < fastest.power < _SLOWLY_VARYING:
        law = f"grows as t^{fastest.power:.3g}"
    else:
        law = f"grows faster than {'t' if (fastest.power or 0) < 2 else 'any power of t'}"
    return fastest, (
        f"The front accelerates, and has no speed: the tail of {fastest.kernel} is fatter than any exponential. "
        f"In the long run its position {law}. Use simulate for the early course."
    )


def rare_jumps_note(dynamics: LocalDynamics, edge: Edge) -> str | None:
    """Jumps count towards the speed by their length, and by the weight exp(nu x) that the leading edge gives them."""
    block, decay = edge.block, edge.exponent.real
    left, right = block.modes(edge.growth, edge.exponent)
    rates = np.abs([left @ matrix @ right for _, matrix in block.kernels])
    pulls = rates * np.abs(
        [operator.symbol_derivatives(edge.growth, edge.exponent)[1] for operator, _ in block.kernels]
    )
    if pulls.max() < _MAIN_CAUSE * abs(left @ block.derivatives(edge.growth, edge.exponent)[1] @ right):
        return None
    density = max(block.kernels[pulls.argmax()].operator.displacements, key=lambda density: density.width)
    share = rates[pulls.argmax()] / rates.sum()
    places, weights = density.nodes
    pulls = np.cumsum(np.exp(np.log(weights) + decay * (places - places[-1] / 2)) * places.clip(0))
    if not pulls[-1]:
        return None
    distance = places[np.searchsorted(pulls, pulls[-1] / 2)]
    if (rarity := share * weights[np.abs(places) >= distance].sum()) > _RARE:
        return None
    return (
        f"This speed rests on the far tail of {_name(dynamics.numerics, density)}, which data can hardly fix: "
        f"the jumps that matter most are of about {distance:.3g}, and only one in "
        f"{float(f'{1 / rarity:.2g}'):,.0f} goes so far."
    )
