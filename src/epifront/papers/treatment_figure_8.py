"""Does the treatment model have the front of Figure 8, from E2 to E3 at c = 0.0176?"""

from itertools import islice
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import ConvergenceError
from epifront.model.model import Model
from epifront.papers.parts import wave_panels
from epifront.papers.sheet import Sheet
from epifront.papers.treatment_states import SET_15
from epifront.papers.treatment_waves import LABELS, between
from epifront.present.numbers import number
from epifront.present.panels import Line, Panel
from epifront.present.style import BLUE, GREY, INK, RED
from epifront.waves.continuation import BranchEnds, around_folds
from epifront.waves.heteroclinic import find_wave, solve_between
from epifront.waves.orbit import shoot_wave
from epifront.waves.solver.wave import DiscreteWave

_SPEED = 0.0176
_CLAIM = f"Figure 8: the model has a front from E2 to E3 at c = {_SPEED}"
_STEPS_BEYOND_THE_FOLD = 21
_MOST_STEPS = 100
_FAST_SHARES = np.r_[0.0, np.geomspace(1e-6, 1e-1, 6)]


def figure_8(sheet: Sheet) -> None:
    model = sheet.model("treatment-sir", SET_15)
    ends, capacity = between(model, 2, 3), model.parameters["k"] / model.parameters["r"]
    # Treatment stays at its capacity down to a tenth of I0, with E2 and E3 unchanged.
    unswitched = find_wave(model.with_parameters(r=10 * model.parameters["r"]), speed=_SPEED, **ends)
    drawn = wave_panels(model, unswitched, LABELS)[1]
    lines = [*drawn.lines, Line("capacity I0", drawn.limits["xlim"], [capacity] * 2, ":", RED)]
    panels = [Panel("T = k throughout", "z = x + ct", "v", lines, drawn.limits)]
    try:
        wave = find_wave(model, speed=_SPEED, **ends)
    except BranchEnds as end:
        panels += [_branch(sheet, model, end, capacity), _approaches(sheet, model, ends["behind"], ends["ahead"])]
    else:
        sheet.statement(
            _CLAIM,
            "yes",
            True,
            f"v dips to {number(wave.min['I'], 6)}",
            [wave.min["I"]],
            "It was followed down from c**.",
        )
    why = (
        "This is the front that the paper describes. Its dip is below I0 = "
        f"{number(capacity)}, where treatment is rI and not k."
    )
    lowest = unswitched.min["I"]
    sheet.added(
        "The same front if treatment is k throughout", f"it exists, and v dips to {number(lowest, 5)}", [lowest], why
    )
    caption = (
        f"Parameters (15). (a) The front at c = {_SPEED} exists only if the switch "
        "in treatment is ignored. (b) With the "
        "switch, the branch turns back. (c) Solutions traced back from E3 at that speed, until they break a bound."
    )
    sheet.figure("Figure 8", caption, panels)


def _around_the_fold(model: Model, near: float) -> list[DiscreteWave]:
    """In short steps until the speed has turned, and then in long ones."""
    waves = [solve_between(model, share * near, **between(model, 2, 3))[0].wave for share in (1.03, 1.025)]
    for wave in islice(around_folds(waves[0], waves[1], longest=1e-3), _MOST_STEPS):
        waves.append(wave)
        if wave.speed > waves[-2].speed:
            return [*waves, *islice(around_folds(waves[-2], wave, longest=0.05), _STEPS_BEYOND_THE_FOLD)]
    raise ConvergenceError("the branch does not turn back where it ends.")


def _branch(sheet: Sheet, model: Model, end: BranchEnds, capacity: float) -> Panel:
    waves = _around_the_fold(model, end.speed)
    speeds, lows = (
        [wave.speed for wave in waves],
        [float(wave.curve(np.linspace(-200, 0, 4001))[:, 1].min()) for wave in waves],
    )
    turn = slice(int(np.argmin(speeds)) - 1, int(np.argmin(speeds)) + 2)
    parabola = np.polynomial.Polynomial.fit(lows[turn], speeds[turn], 2)
    found = [
        float(parabola(parabola.deriv().roots()[0].real)),
        speeds[-1],
        find_wave(model, **between(model, 1, 3)).speed,
    ]
    computed = f"these fronts turn back at c = {number(found[0])}, and end at c = {number(found[1], 5)}"
    why = (
        "Once the dip passes the capacity, the stable state E1 takes hold. The branch folds, and its dip widens into "
        f"a plateau at E1, as its speed tends to that of the front from E1 to E3, {number(found[2], 5)}."
    )
    sheet.statement(_CLAIM, "yes", False, computed, found, why)
    branch = Line("v", speeds, lows, "-", BLUE)
    level = Line("capacity I0", [0.995 * found[0], max(speeds)], [capacity] * 2, ":", RED)
    return Panel("the true branch", "speed c", "least v", [branch, level])


def _approaches(sheet: Sheet, model: Model, third: dict[str, float], second: dict[str, float]) -> Panel:
    """A wave that ends at E3 is a mix of its two decaying modes. A range of mixes is traced backwards.

    Since treatment never exceeds k, the maximum principle keeps u + v at or above its value at E3 on every bounded wave
    (with equal diffusion). So the fast mode, which alone changes u + v, has one sign, and a solution is ruled out
    once u + v falls below that value or a density below zero.
    """
    state = np.array(list(third.values()))
    rates, modes = map(np.real, np.linalg.eig(Numerics(model).jacobian(state)))
    order = np.argsort(-rates)
    modes, decays = (
        modes[:, order],
        (np.sqrt(_SPEED**2 - 4 * model.parameters["Di"] * rates[order]) - _SPEED) / (2 * model.parameters["Di"]),
    )
    modes = modes * np.sign([modes[1, 0], modes[:, 1].sum()])
    size, paths = 0.02 * (third["I"] - second["I"]), []
    for slow, fast in [(-1, share) for share in _FAST_SHARES] + [(1, share) for share in _FAST_SHARES[1:]]:
        mix = size * np.array([slow, fast])
        paths.append(_until_ruled_out(model, state + modes @ mix, modes @ (mix * decays), state.sum(), 3 / decays[0]))
    returned = sum(bool((np.diff(v[v.argmax() :]) > 0).any()) for _, v in paths)
    why = (
        "A bounded wave has u + v no lower than at E3, since treatment never exceeds k. A solution is ruled out once "
        "that fails, or a density goes negative. These sample a family with one parameter: evidence, and not a proof."
    )
    computed = f"{len(paths) - returned} of {len(paths)} solutions traced back from E3 are ruled out before v has a dip"
    sheet.added(
        "Could a separate branch have such a front?",
        f"{'perhaps' if returned else 'none is seen'}: {computed}",
        [returned],
        why,
    )
    lines = [Line("traced back", -z, v, "-", GREY) for z, v in paths]
    lines.append(Line("ruled out", [-z[-1] for z, _ in paths], [v[-1] for _, v in paths], "x", INK))
    return Panel("back from E3", "z", "v", lines)


def _until_ruled_out(
    model: Model, start: Array, slopes: Array, least_total: float, length: float
) -> tuple[Array, Array]:
    """Distance and v. Turning z round turns the speed round."""
    point: dict[str, Any] = {
        "start": dict(zip("SI", start.tolist(), strict=True)),
        "slopes": dict(zip("SI", slopes.tolist(), strict=True)),
    }
    for until in length * np.arange(1, 4, 0.25):
        profile = shoot_wave(model, speed=-_SPEED, until=float(until), **point).profile
        broken = (
            (profile["S"] + profile["I"] < least_total * (1 - 1e-5)) | (profile["I"] < 0) | (profile["S"] < 0)
        ).values
        if broken.any():
            return profile["z"].values[: broken.argmax() + 1], profile["I"].values[: broken.argmax() + 1]
    raise ConvergenceError("a solution traced back from E3 stays within its bounds.")
