"""SEIR with a latent period and relapse."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from epifront.model.model import Model
from epifront.papers import published_pairs
from epifront.papers.parts import (
    course,
    endemic,
    has_hump,
    hump,
    reproduction_number,
    shape_words,
    snapshot_panel,
    speed_of,
)
from epifront.papers.sheet import Paper, Sheet, listed
from epifront.periodic.analysis import analyze
from epifront.present.numbers import number
from epifront.present.panels import Line, Panel
from epifront.present.style import GREY
from epifront.simulation.labels import named
from epifront.simulation.run import simulate
from epifront.waves.heteroclinic import find_wave
from epifront.waves.profile import Wave

_TIMES = (20, 40, 60)


def _stepped(model: Model) -> xr.Dataset:
    """Initial condition (68): the disease-free state on the left, and the endemic one on the right."""
    free, behind = analyze(model).disease_free, endemic(model)[0].state
    initial = {name: f"if(x < 0, {free[name]!r}, {behind[name]!r})" for name in model.compartments}
    # The error is greatest beside the step, within the first delay, and far smaller at the times shown.
    return simulate(model, size=20, until=60, initial=initial, tolerance=0.02)


def states(sheet: Sheet) -> None:
    model = sheet.model("relapse-seir")
    sheet.numbers("R0", "3.0363", [reproduction_number(model)])
    target = endemic(model)[0].state
    sheet.numbers("E*", "0.3294, 0.3394, 0.2828", list(target.values()))
    delays = (0, 0.75, 3, 7.5, 11)
    verdicts = [[e.stable for e in analyze(model.with_parameters(tau=tau)).equilibria] for tau in (*delays, 20)]
    holds = all(stable in ([False, True], [True]) for stable in verdicts)
    sheet.statement(
        "Theorem 1: R0 decides which state is stable, for every delay and mode",
        "yes",
        holds,
        "it does" if holds else "it does not",
        [],
        f"Checked over all wavenumbers at τ = {listed(delays)} and 20; the last has R0 < 1.",
        ours=True,
    )
    starts = ((0.9, 0.1, 0), (0.6, 0.3, 0.1), (0.99, 0.01, 0))
    runs = [simulate(model, size=20, until=60, initial=dict(zip("SIR", start, strict=True))) for start in starts]
    gaps = [max(float(abs(run[name][-1] - target[name]).max()) for name in target) for run in runs]
    sheet.statement(
        "Figure 1: three starts all tend to E*",
        "yes",
        max(gaps) < 0.01,
        f"within {listed(gaps, 1)} at t = 60",
        gaps,
        "The starts are the same everywhere, and so are the solutions.",
    )
    panels = [Panel("", "t", name, [course(name, runs[0], name)]) for name in "SIR"]
    panels.append(
        Panel(
            "", "t", "I", [course(f"from {start}", run, "I") for start, run in zip(starts[1:], runs[1:], strict=True)]
        )
    )
    sheet.figure(
        "Figure 1",
        "The solutions do not vary in x, so each of the paper's surfaces is one "
        "curve. (a) to (c) start from (0.9, 0.1, 0).",
        panels,
    )


def front(sheet: Sheet) -> None:
    model = sheet.model("relapse-seir")
    run, limit = _stepped(model), speed_of(model)
    times, places = run["t"].values, np.abs(named(run, "front_position").values)
    sheet.numbers(
        "Figure 2: the speed read from the fronts at t = 20 and t = 60",
        "0.07",
        [(places[-1] - np.interp(20, times, places)) / 40],
    )
    why = (
        "A pulled front nears its speed from below, like 1/t. At t = 60 it moves at "
        f"{number(np.gradient(places, times)[-1], 3)}."
    )
    sheet.numbers("A travelling wave has that speed", "0.07", [limit], why)
    panels = [snapshot_panel("", run, name, _TIMES) for name in "SIR"]
    lines = [
        Line("speed at time t", times[8:], np.gradient(places, times)[8:]),
        Line("distance over time", times[8:], places[8:] / times[8:], "--"),
        Line("limit", [0, 60], [limit] * 2, ":", GREY),
    ]
    sheet.figure(
        "Figure 2",
        "From a step at x = 0. Panel (d) is ours, and sets the speed of this run beside its limit.",
        [*panels, Panel("", "t", "speed", lines, {"xlim": (0, 60)})],
    )


def _compared(sheet: Sheet, figure: int, cases: dict[str, Model], caption: str) -> list[Wave]:
    runs = {label: _stepped(model) for label, model in cases.items()}
    top = 1.08 * max(float(run["I"][run.sizes["t"] // 3 :].max()) for run in runs.values())
    sheet.figure(
        f"Figure {figure}", caption, [snapshot_panel(label, run, "I", _TIMES, top) for label, run in runs.items()]
    )
    return [find_wave(model) for model in cases.values()]


def _speeds(sheet: Sheet, claim: str, waves: Sequence[Wave], sign: int) -> None:
    speeds = [wave.speed for wave in waves]
    change = speeds[1] / speeds[0] - 1
    holds = np.sign(change) * (abs(change) > 1e-8) == sign
    sheet.statement(
        claim,
        "yes",
        bool(holds),
        f"from {number(speeds[0], 5)} to {number(speeds[1], 5)}",
        speeds,
        "These are the limiting speeds.",
    )


def _shapes(sheet: Sheet, claim: str, waves: Sequence[Wave], monotone: Sequence[bool]) -> None:
    holds = [not has_hump(wave) for wave in waves] == list(monotone)
    why = "This is the shape of the limiting wave. An overshoot below 1e-4 of I* does not count as a hump."
    sheet.statement(claim, "yes", holds, "; ".join(map(shape_words, waves)), [hump(wave) for wave in waves], why)


def diffusion(sheet: Sheet) -> None:
    model = sheet.model("relapse-seir")
    cases = {"as Figure 2": model} | {
        f"{name} = 0.04": model.with_parameters({name: 0.04}) for name in ("d1", "d2", "d3")
    }
    base, *faster = _compared(sheet, 3, cases, "One diffusion rate at a time is raised from 0.01.")
    _speeds(sheet, "d1 does not change the speed", [base, faster[0]], 0)
    _speeds(sheet, "d2 raises the speed", [base, faster[1]], 1)
    _speeds(sheet, "d3 raises the speed", [base, faster[2]], 1)
    _shapes(sheet, "A larger d1 gives I a hump", [base, faster[0]], [True, False])
    _shapes(sheet, "A larger d2 or d3 does not", faster[1:], [True, True])


def _varied(
    sheet: Sheet, figure: int, model: Model, name: str, symbol: str, values: Sequence[float], sign: int
) -> list[Wave]:
    cases = {f"{symbol} = {value:g}": model.with_parameters({name: value}) for value in values}
    waves = _compared(sheet, figure, cases, f"The effect of {symbol}, with d1 = {model.parameters['d1']:g}.")
    word = "raises" if sign > 0 else "lowers"
    _speeds(sheet, f"{symbol} {word} the speed ({values[0]:g} to {values[1]:g})", waves, sign)
    levels = [endemic(case)[0].state["I"] for case in cases.values()]
    numbers = [reproduction_number(case) for case in cases.values()]
    holds = np.sign(np.diff(levels)) == np.sign(np.diff(numbers)) == sign
    sheet.statement(
        f"{symbol} {word} R0 and I*",
        "yes",
        bool(holds),
        f"R0 {listed(numbers)}; I* {listed(levels)}",
        numbers + levels,
        "At the same two values.",
    )
    return waves


def latency(sheet: Sheet) -> None:
    waves = _varied(sheet, 4, sheet.model("relapse-seir", {"d1": 0.02}), "tau", "τ", (0.75, 7.5), -1)
    _shapes(sheet, "The longer τ removes the hump", waves, [False, True])


def transmission(sheet: Sheet) -> None:
    _shapes(
        sheet,
        "I stays monotone as β varies",
        _varied(sheet, 5, sheet.model("relapse-seir"), "beta", "β", (0.3, 1.2), 1),
        [True, True],
    )


def relapse(sheet: Sheet) -> None:
    _shapes(
        sheet,
        "I stays monotone as δ varies",
        _varied(sheet, 6, sheet.model("relapse-seir"), "delta", "δ", (0.1, 2), 1),
        [True, True],
    )


def critical_speed(model: Model, as_scanned: bool = True) -> float:
    """The paper's c*. The scan has a factor k2 in the second term, which its inequality (58) does not support."""
    values, state = model.parameters, endemic(model)[0].state
    first = values["d1"] * values["beta"] * state["I"]
    second = values["d2"] * values["beta"] * (1 - state["S"]) * math.exp(-values["mu"] * values["tau"])
    return 2 * math.sqrt(max(first, second * (state["I"] if as_scanned else 1)))


def existence(sheet: Sheet) -> None:
    model = sheet.model("relapse-seir")
    for label, case in (("Figure 2", model), ("δ = 0.1", model.with_parameters(delta=0.1))):
        speeds = [critical_speed(case), speed_of(case), critical_speed(case, as_scanned=False)]
        holds = find_wave(case, speed=1.02 * speeds[0]).positive
        why = (
            "So c* is sufficient here, but it is not the minimal speed."
            if holds
            else "Between the two speeds, I goes negative."
        )
        why += f" Without k2 in its second term, as inequality (58) suggests, c* would be {number(speeds[2], 3)}."
        with sheet.resting_on("c* as we read it from a poor scan"):
            sheet.statement(
                f"Theorem 8: there is a wave at every c > c* ({label})",
                f"c* = {number(speeds[0], 3)} by its formula",
                holds,
                f"the minimal speed is {number(speeds[1])}",
                speeds,
                why,
            )
    published_pairs.relapse(sheet, model, 1.1 * critical_speed(model))


PAPER = Paper(
    title="SEIR with latency and relapse",
    source=(
        "Discrete Dynamics in Nature and Society, volume 2013, article 869603. Our copy is a scan that lacks the title "
        "and the authors' names."
    ),
    doi="10.1155/2013/869603",
    models=("relapse-seir",),
    sections={
        "Equilibria": states,
        "The front": front,
        "Diffusion": diffusion,
        "The latent period": latency,
        "Transmission": transmission,
        "Relapse": relapse,
        "Upper and lower solutions": existence,
    },
)
