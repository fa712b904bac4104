"""Checking a front's speed against a simulation, which shares none of the boundary value method."""

import json
import math
from typing import TYPE_CHECKING, Any

from epifront.model.model import DEFAULT_BEARING, Model, facing, without_start
from epifront.simulation.progress import Progress
from epifront.simulation.speed_fit import HELD_BY_DRIFT, STANDSTILL, MeasuredSpeed, mean_speed
from epifront.simulation.trust import TRUSTED_SPEED
from epifront.waves.long_jumps import Acceleration
from epifront.waves.result import Front, Verification

if TYPE_CHECKING:
    import xarray as xr

# A rate or a power of growth that is known no better than this share confirms nothing.
_VAGUE_GROWTH = 0.3


def compared(front: Front, run: "xr.Dataset") -> Verification:
    speed, opposite = _measured(run, "front_speed"), _measured(run, "opposite_front_speed")
    if _crosses_patches(front) and run.attrs.get("bearing", front.bearing) != front.bearing:
        speed, opposite = opposite, speed
    if front.period and run.attrs.get("marks") == "{}":
        # The speed in a part of a period says nothing of the mean.
        speed = opposite = None
    drifts = bool(run.attrs.get("drifts"))
    spread = mean_speed(speed, opposite) if drifts and speed and opposite else None
    if front.kind == "none":
        widens = spread or speed
        agrees: bool | None = widens.value <= widens.error if widens else not run.attrs["spreads"]
    elif front.kind == "accelerating":
        agrees = _grows_alike(front.acceleration, json.loads(run.attrs.get("acceleration", "null")))
    elif front.kind == "pinned":
        is_still = run.attrs.get("stands_still") if not front.period else speed and _is_trusted(run)
        agrees = False if speed and abs(speed.value) > speed.error else True if is_still else None
    else:
        agrees = _agrees(front, speed, spread, run)
    opposite_agrees = _agrees(front._opposite, opposite, spread, run) if drifts and front._opposite else None
    agrees = False if opposite_agrees is False else agrees
    (value, error), (opposite_value, opposite_error) = speed or (None, None), opposite or (None, None)
    return Verification(value, error, agrees, opposite_value, opposite_error, opposite_agrees)


def _measured(run: "xr.Dataset", name: str) -> MeasuredSpeed | None:
    speed = float(run.attrs.get(name, math.nan))
    return None if math.isnan(speed) else MeasuredSpeed(speed, float(run.attrs[f"{name}_error"]))


def _crosses_patches(front: Front) -> bool:
    return "x" in (front.period or {})


def _is_trusted(run: "xr.Dataset") -> bool:
    """Whether its speeds are known well beside themselves, or for slow ones beside the model's own scale."""
    return bool(json.loads(run.attrs["trusted"]).get("speed"))


def _grows_alike(expected: Acceleration | None, seen: dict[str, Any] | None) -> bool | None:
    """The tail's law holds only in the long run, so a run that shows another, or shows it vaguely, refutes nothing."""
    if not (expected and seen and seen["law"] == expected.law):
        return None
    name = "rate" if expected.law == "exponential" else "power"
    value, error = seen[name], seen[f"{name}_error"]
    if error > _VAGUE_GROWTH * value:
        return None
    gap = abs(value - getattr(expected, name))
    return True if gap <= error else False if name == "rate" and gap > _VAGUE_GROWTH * value else None


def _agrees(
    front: Front, measured: MeasuredSpeed | None, spread: MeasuredSpeed | None, run: "xr.Dataset"
) -> bool | None:
    if not measured or front.speed is None or not front.steady:
        return None
    (speed, error), setting = measured, front._connection.wave.setting if front._connection else None
    edge = setting and setting.edge
    unaided = edge.drag.unaided if edge and edge.drag else run.attrs.get("unaided_speed", math.nan)
    if front.kind == "pulled" and unaided - error <= speed < front.speed - error:
        # The run has ended before the source's faint tail had quite taken over.
        return None
    gap = speed - front.speed
    if (-gap if front.lower_bound else abs(gap)) > error + (front.speed_error or 0):
        return False
    if front.lower_bound or (front.period and _is_trusted(run)):
        return True
    # A simulation with a larger error could not tell a speed that is 2% off, and confirms nothing.
    least = max(
        STANDSTILL * setting.speed_scale if setting else 0.0, HELD_BY_DRIFT * abs(spread.value) if spread else 0.0
    )
    return True if error <= TRUSTED_SPEED * max(abs(speed), least) else None


def verifying_run(
    model: Model, front: Front, progress: Progress | None = None, default: "xr.Dataset | None" = None
) -> "xr.Dataset":
    """The `default` simulation, or one from a larger patch if that is too small to start this front."""
    if _crosses_patches(front):
        # A line along another bearing would take the patches with it. This one has the front as its opposite edge.
        model = facing(model, DEFAULT_BEARING)
    run = _simulated(model, None, progress) if default is None else default
    agrees = compared(front, run).agrees
    if model.initial and default is not None and not agrees:
        # The model's own start need not form this front.
        return verifying_run(model, front, progress)
    # A pushed front of one strain can be smothered when all are introduced together.
    may_need_more = front.needs_large_introduction or (front.kind == "pushed" and agrees is False)
    advances = front._connection.advances if front._connection else front._periodic and (front.speed or 0) > 0
    if agrees or not (front.steady and may_need_more and advances):
        return run
    wave, cell = front.wave, (front.period or {}).get("x", 0.0)
    shape = f"exp(-(x/{max(10 * wave.width, 2 * cell):.3g})^8)"
    return _simulated(model, {name: f"{wave.max[name]:.3g}*{shape}" for name in model.infected}, progress)


def _simulated(model: Model, initial: dict[str, str] | None, progress: Progress | None) -> "xr.Dataset":
    from epifront.simulation.run import simulate

    return simulate(without_start(model), initial=initial, progress=progress)
