"""The times of year at which an introduction grows at once: it would grow if the rates stayed as they then are."""

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.periodic.dynamics import PeriodicDynamics
from epifront.periodic.mesh import Mesh, divided, radau_element
from epifront.periodic.period_map import local_terms
from epifront.periodic.torus import Torus

# The times that are tried in each stretch that the rates' own detail sets.
_TRIED = 24


def frozen_growth(dynamics: PeriodicDynamics, times: Array) -> Array:
    """A number with the sign of that growth. Without delays, renewals or generations it is the growth rate."""
    equations, free, members = (
        dynamics.equations,
        dynamics.free(dynamics.level),
        dynamics.members(dynamics.infected),
    )
    torus = free.torus
    # A generation is computed at its end.
    times = times + 1.0 if dynamics.periods.generations else times
    values = np.array(torus.completed(equations, dynamics.with_trace(free)))
    values = torus.time.sampled(values.swapaxes(1, 2), times).swapaxes(1, 2)
    instants = Torus(Mesh(np.r_[times[0] - 1, times], radau_element(1)), torus.cell, 0.0, is_steady=False)
    instants.times = times[:, None]
    now, by_channel = local_terms(instants, equations, instants.slopes(equations, list(values)), members, 0.0)
    for channel, slopes in by_channel.items():
        now[:, :, :, members.tolist().index(channel.source)] += slopes[..., None] * np.eye(torus.shape[1])
    return np.linalg.eigvals(now.reshape(len(times), len(members) * torus.shape[1], -1)).real.max(axis=1)


def growing_seasons(dynamics: PeriodicDynamics) -> list[tuple[float, float]] | None:
    """Each from its start to its end, which may lie in the next period. None where that has no meaning."""
    seasons = dynamics.periods.time
    if (
        not seasons
        or not dynamics.is_linear_when_rare
        or any(dynamics.infected[c.index] for c in dynamics.averaged.cohorts)
    ):
        return None
    least = 1e-12 * dynamics.rate
    if dynamics.periods.generations:
        times = np.arange(seasons.length)
    else:
        edges = divided(seasons.length, seasons.breaks, seasons.detail / _TRIED, 2)
        times = (edges[:-1] + edges[1:]) / 2
    grows = frozen_growth(dynamics, times) > least
    if grows.all() or not grows.any():
        return [(0.0, seasons.length)] if grows.all() else []

    def change(k: int) -> float:
        before = times[k - 1] if k else times[-1] - seasons.length
        if dynamics.periods.generations:
            return float(times[k])
        time = scipy.optimize.brentq(
            lambda t: frozen_growth(dynamics, np.array([t]))[0] - least, before, times[k], xtol=1e-10 * seasons.length
        )
        return round(time / seasons.length, 9) % 1 * seasons.length

    starts = sorted(change(k) for k in np.flatnonzero(grows & ~np.roll(grows, 1)).tolist())
    ends = np.array([change(k) for k in np.flatnonzero(~grows & np.roll(grows, 1)).tolist()])
    return [(start, start + float(((ends - start) % seasons.length).min())) for start in starts]
