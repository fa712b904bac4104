"""Pinned fronts: between two stable states, with nothing to smooth a step, neither may be able to advance."""

from dataclasses import dataclass

import numpy as np

from epifront.arrays import Array
from epifront.local.analysis import initial_growth, named_state
from epifront.local.dynamics import LocalDynamics
from epifront.local.scales import model_scales
from epifront.model.model import bearing_of
from epifront.waves.profile import Wave
from epifront.waves.solver.setting import setting
from epifront.waves.solver.standing import Standing

# In widths of the widest kernel on each side, and cells in a width of the narrowest.
_REACH, _CELLS, _MOST_CELLS = 14, 6, 400
# A grid can pin a front that would creep on. On a finer one, a true jump keeps this share of its height and its hold,
# unless it is about to give way.
_KEPT = 0.85


@dataclass(frozen=True)
class Pinned:
    """`growth` is the rightmost eigenvalue about it, with its error; None with a delay."""

    wave: Wave
    growth: tuple[float, float] | None


def pinned_front(dynamics: LocalDynamics) -> Pinned | None:
    numerics, free = dynamics.numerics, dynamics.free
    widths = [density.width for operator in numerics.memory for density in operator.displacements]
    if not (widths and dynamics.lasting and numerics.is_even) or numerics.diffuses[free.infected].all():
        return None
    if (growth := initial_growth(dynamics)) is None or growth.root.real >= -growth.error:
        return None
    chosen = setting(dynamics, model_scales(dynamics), free.state, seed := dynamics.lasting[-1])
    if lattice := numerics.lattice_spacing:
        grids = [(lattice, int(k * _REACH * max(widths) / lattice)) for k in (2, 3)]
    else:
        count = min(int(_REACH * _CELLS * max(widths) / min(widths)), _MOST_CELLS // 2)
        grids = [(_REACH * max(widths) / count / k, k * count) for k in (1, 2)]
    coarse, fine = (Standing(chosen, seed, *grid) for grid in grids)
    if not (coarse.settles() and fine.settles()):
        return None
    if not lattice and not (_jump(fine) > _KEPT * np.maximum(_jump(coarse), 0)).all():
        finest = Standing(chosen, seed, grids[1][0] / 2, 2 * grids[1][1])
        if not (finest.settles() and _outlasts_the_grid(np.array([_jump(one) for one in (coarse, fine, finest)]))):
            return None
        coarse, fine = fine, finest
    rightmost = None
    if not numerics.longest_memory:
        rough, close = (float(np.linalg.eigvals(standing.jacobian()).real.max()) for standing in (coarse, fine))
        rightmost = close, 2 * abs(close - rough) + 1e-10 / chosen.time
    return Pinned(_described(coarse, fine, bool(lattice)), rightmost)


def _jump(standing: Standing) -> Array:
    """Its height; and how firmly the lead would return on either side of it, with the rest of its cell following."""
    lead, size = standing.setting.lead, standing.numerics.size
    steps = np.abs(np.diff(standing.values[:, lead]))
    jacobian, holds, others = standing.jacobian(), [], np.arange(size) != lead
    for cell in steps.argmax() + np.arange(2):
        local = jacobian[size * cell : size * (cell + 1), size * cell : size * (cell + 1)]
        following = np.linalg.lstsq(local[others][:, others], local[others, lead])[0]
        holds.append(local[lead, others] @ following - local[lead, lead])
    return np.r_[steps.max(), holds]


def _outlasts_the_grid(jumps: Array) -> bool:
    """From three grids, each twice as fine. Near the fold where a hold is lost, its square is linear in the spacing."""
    rough, close = 2 * jumps[1:] ** 2 - jumps[:-1] ** 2
    return bool((jumps > 0).all() and (close > np.abs(close - rough)).all())


def _described(coarse: Standing, fine: Standing, on_lattice: bool) -> Wave:
    dynamics, values = fine.setting.dynamics, fine.values
    rise, ranges = fine.setting.rise(values), np.ptp(values, axis=0) + 1e-300
    z, earlier = (s.z - s.z[(s.setting.rise(s.values) > rise.max() / 2).argmax()] for s in (fine, coarse))
    if not on_lattice:
        z, earlier = z + (z[1] - z[0]) / 2, earlier + (earlier[1] - earlier[0]) / 2
    others = np.transpose([np.interp(earlier, z, column) for column in values.T])
    steps = np.diff(values, axis=0) / ranges

    def by_name(row: Array) -> dict:
        return named_state(dynamics, row)

    return Wave(
        speed=0.0,
        speed_error=0.0,
        ahead=by_name(dynamics.free.state),
        behind=by_name(dynamics.lasting[-1]),
        positive=bool((values >= -1e-9 * ranges).all()),
        min=by_name(values.min(axis=0)),
        max=by_name(values.max(axis=0)),
        monotone=by_name((steps > -1e-9).all(axis=0) | (steps < 1e-9).all(axis=0)),
        humps={name: [] for name in dynamics.numerics.model.compartments},
        dips={name: [] for name in dynamics.numerics.model.compartments},
        tails={"ahead": None, "behind": None},
        manifolds={"ahead": None, "behind": None},
        switches=[],
        width=float(max(z[(rise > 0.9 * rise.max()).argmax()] - z[(rise > 0.1 * rise.max()).argmax()], z[1] - z[0])),
        residual=1e-11,
        error=float((np.abs(others - coarse.values) / ranges).max() + 1e-10),
        notes=[
            "It is given at the sites of the lattice." if on_lattice else "It jumps at z = 0, and is one of a family."
        ],
        bearing=bearing_of(dynamics.numerics.model),
        _model=dynamics.numerics.model,
        _z=z,
        _values=values.clip(0),
    )
