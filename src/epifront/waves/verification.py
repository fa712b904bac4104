"""Checking a front's speed against a simulation, which shares none of the boundary value method."""

import math
from typing import TYPE_CHECKING

from epifront.model.model import Model
from epifront.simulation.progress import Progress
from epifront.simulation.speed_fit import STANDSTILL
from epifront.simulation.trust import TRUSTED_SPEED
from epifront.waves.result import Front, Verification, solved_connection

if TYPE_CHECKING:
    import xarray as xr


def compared(front: Front, run: "xr.Dataset") -> Verification:
    speed, error = float(run.attrs["front_speed"]), float(run.attrs["front_speed_error"])
    if math.isnan(speed):
        return Verification(None, None, not run.attrs["spreads"] if front.kind == "none" else None)
    if front.speed is None or not front.steady:
        return Verification(speed, error, bool(speed <= error) if front.kind == "none" else None)
    edge = front._connection and front._connection.wave.setting.edge
    if front.kind == "pulled" and edge and edge.drag and abs(speed - edge.drag.unaided) <= error < front.speed - speed:
        # The run has ended before the source's faint tail took over.
        return Verification(speed, error, None)
    gap = speed - front.speed
    if (-gap if front.lower_bound else abs(gap)) > error + (front.speed_error or 0):
        return Verification(speed, error, False)
    if front.lower_bound:
        return Verification(speed, error, True)
    # A simulation with a larger error could not tell a speed that is 2% off, and confirms nothing.
    least = STANDSTILL * solved_connection(front).wave.setting.speed_scale
    return Verification(speed, error, True if error <= TRUSTED_SPEED * max(abs(speed), least) else None)


def verifying_run(model: Model, front: Front, progress: Progress | None = None) -> "xr.Dataset":
    """The default simulation, or one from a larger patch if that is too small to start this front."""
    from epifront.simulation.run import simulate

    run = simulate(model, progress=progress)
    agrees = compared(front, run).agrees
    # A pushed front of one strain can be smothered when all are introduced together.
    may_need_more = front.needs_large_introduction or (front.kind == "pushed" and agrees is False)
    if agrees or not (front.steady and may_need_more and front._connection and front._connection.advances):
        return run
    wave = front.wave
    shape = f"exp(-(x/{10 * wave.width:.3g})^8)"
    return simulate(
        model, initial={name: f"{wave.max[name]:.3g}*{shape}" for name in model.infected}, progress=progress
    )
