"""`linear_speed`: how fast the leading edge alone would carry an outbreak."""

from dataclasses import dataclass

from epifront.display import Plotted, with_model
from epifront.local.analysis import initial_growth
from epifront.local.disease_free import require_uniform
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.edges import Edge
from epifront.local.kernel_shapes import require_known_bearing
from epifront.local.well_posed import require_well_posed
from epifront.model.model import facing
from epifront.periodic.dynamics import PeriodicDynamics, is_periodic, periodic_dynamics, steady_form
from epifront.periodic.edges import PeriodicEdge, invasion_of
from epifront.serial import serial_and_silent
from epifront.sources import ModelLike, as_model


@dataclass(frozen=True)
class LinearSpeed(Plotted):
    """What `linear_speed` finds. ``plot(ax)`` draws the dispersion curve.

    Attributes
    ----------
    speed, error : float or None
        None where a small introduction does not grow exponentially, and negative where drift washes it back. If it
        grows with no exponential edge, this is the speed at which it is carried, or zero.
    decay_rate : float or None
        The leading edge falls like exp(-decay_rate x).
    wavenumber : float or None
        Zero, unless the leading edge oscillates.
    reason : str or None
        Why there is no speed, or no exponential edge.

    Examples
    --------
    >>> import epifront as ef
    >>> ef.linear_speed(ef.load("treatment-sir").with_parameters(r=0.2)).speed is None
    True
    """

    speed: float | None
    error: float | None
    decay_rate: float | None
    wavenumber: float | None
    reason: str | None


def linear_speed(model: ModelLike, *, bearing: float | None = None) -> LinearSpeed:
    """Find the speed at which a small introduction spreads, by the linearised equations.

    It is a lower bound on the true speed, which `find_front` gives.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.
    bearing : float, optional
        Where a straight front heads, in degrees clockwise from north (+y). By default 90, towards +x.

    Returns
    -------
    LinearSpeed

    Examples
    --------
    >>> import epifront as ef
    >>> edge = ef.linear_speed("fisher-kpp")
    >>> round(edge.speed, 6), round(edge.decay_rate, 6)
    (2.0, 1.0)
    """
    model = facing(as_model(model), bearing)
    if is_periodic(model):
        return with_model(periodic_edge(periodic_dynamics(model)), model)
    return with_model(leading_edge(local_dynamics(steady_form(model))), model)


def drag_note(dynamics: LocalDynamics, edge: Edge | PeriodicEdge) -> str:
    assert edge.drag
    names = dynamics.numerics.model.compartments
    own, sources = (", ".join(names[index] for index in part) for part in (edge.members, edge.drag.sources))
    if not sources:
        return (
            f"It is pulled along by the open ground ahead of the first front, where {own} grows faster. "
            f"Introduced long after that front, {own} has the linear speed {edge.drag.unaided:.4g}."
        )
    return (
        f"Spreading is anomalous: the faint tail of {sources} seeds {own} far ahead, and drags it along. "
        f"Without {sources}, or where so faint a tail dies out, {own} has the linear speed "
        f"{edge.drag.unaided:.4g}."
    )


def leading_edge(dynamics: LocalDynamics) -> LinearSpeed:
    require_known_bearing(dynamics.numerics.model)
    require_uniform(dynamics.numerics)
    if dynamics.free.linearisation.explosive:
        return LinearSpeed(None, None, None, None, "the rate of infection has no finite slope at zero")
    require_well_posed(dynamics.numerics, [dynamics.free.state])
    if dynamics.invasion.fat_tails:
        is_fat = any(operator.steepest == 0 for _, operator in dynamics.invasion.fat_tails)
        reason = "a kernel has a fat tail, so the edge accelerates" if is_fat else "a kernel's tail cannot be judged"
        return LinearSpeed(None, None, None, None, reason)
    if (edge := dynamics.edge) and edge.speed == dynamics.linear_speed:
        return LinearSpeed(edge.speed, edge.error, edge.exponent.real, abs(edge.exponent.imag), None)
    growth = initial_growth(dynamics)
    if growth and growth.grows:
        return LinearSpeed(dynamics.linear_speed or 0.0, 0.0, None, None, _why_no_edge(dynamics))
    reason = "a small introduction does not grow" if growth else "constant removal wipes out a small introduction"
    return LinearSpeed(None, None, None, None, reason)


@serial_and_silent()
def periodic_edge(dynamics: PeriodicDynamics) -> LinearSpeed:
    """The mean over a period."""
    averaged = dynamics.averaged
    if not dynamics.is_linear_when_rare:
        return LinearSpeed(
            None, None, None, None, leading_edge(averaged).reason or "removal does not fade with infection"
        )
    require_known_bearing(dynamics.model)
    require_well_posed(averaged.numerics, [averaged.free.state])
    invasion = invasion_of(dynamics)
    if invasion.fat_tails:
        is_fat = any(density.limits[1] == 0 for _, density in invasion.fat_tails)
        reason = "a kernel has a fat tail, so the edge accelerates" if is_fat else "a kernel's tail cannot be judged"
        return LinearSpeed(None, None, None, None, reason)
    if edge := invasion.edge:
        return LinearSpeed(float(edge.speed), float(edge.error), float(edge.decay), 0.0, None)
    if growing := [tail.unaided for tail in invasion.tails if tail.grows]:
        return LinearSpeed(max(growing), 0.0, None, None, _why_no_edge(averaged))
    return LinearSpeed(None, None, None, None, "a small introduction does not grow")


def _why_no_edge(dynamics: LocalDynamics) -> str:
    if dynamics.numerics.diffuses[dynamics.free.infected].any() and not dynamics.numerics.transport.is_linear:
        return "infection grows, but does not diffuse while it is rare"
    if dynamics.numerics.moves[dynamics.free.infected].any():
        return "infection grows and is carried along, but does not diffuse"
    return "infection grows, but none of the compartments that carry it moves"
