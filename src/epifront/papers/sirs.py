"""SIRS with a saturating force of infection."""

import math

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.model.model import Model, system_of, with_entries
from epifront.papers import published_pairs
from epifront.papers.parts import (
    course,
    endemic,
    hump,
    on_side,
    reproduction_number,
    snapshot_panel,
    speed_of,
    wave_line,
)
from epifront.papers.sheet import Paper, Sheet, listed
from epifront.present.numbers import number
from epifront.present.panels import Line, Panel
from epifront.present.style import GREY
from epifront.simulation.labels import named
from epifront.simulation.run import simulate
from epifront.waves.heteroclinic import find_wave
from epifront.waves.spectrum import spectrum

_SECOND = "1 + beta*log(1 + 4*I)"
_RESTORED_RANGE = "the range 1 < R0 < 1 + (b + d)/γ, as we restored it"
_SMALL = {"N": 0.5}
_UNEVEN = {"I": "N*(0.3 + 0.25*cos(2*pi*x/5))", "R": "N*(0.2 + 0.15*sin(pi*x/10))"}


def _with_f(model: Model, f: str) -> Model:
    return with_entries(model, definitions={"f": f})


def critical_speed(model: Model) -> float:
    values = model.parameters
    return 2 * math.sqrt(max(values["dI"], values["dR"]) * (values["d"] + values["gamma"]) * reproduction_number(model))


def lyapunov(model: Model, run: xr.Dataset) -> Array:
    """The paper's functional for the side of the threshold that the model is on, at each time."""
    values, infected, removed = model.parameters, run["I"].values, run["R"].values
    if (threshold := reproduction_number(model)) <= 1:
        density = infected + (values["d"] + values["gamma"]) * (1 - threshold) * removed / values["gamma"]
    else:
        state = endemic(model)[0].state
        logs = np.linspace(np.log(infected.min() / 2), np.log(2 * max(infected.max(), state["I"])), 4001)
        f = Numerics(model).evaluate([system_of(model).scope.read("f")], np.array([np.exp(logs), 0 * logs]))[0]
        potential = CubicSpline(logs, cumulative_simpson(f * (np.exp(logs) - state["I"]), x=logs, initial=0))
        density = potential(np.log(infected)) - potential(np.log(state["I"]))
        density += values["a"] * (removed - state["R"]) ** 2 / (2 * values["gamma"])
    return density @ named(run, "weight").values


def examples(sheet: Sheet) -> None:
    for figure, values, start, word in ((1, _SMALL, 1.6, "dies out"), (2, {}, 0.6, "settles at E*")):
        model = on_side(sheet.model("saturated-sirs", values), outbreak=figure == 2)
        threshold, population = reproduction_number(model), model.parameters["N"]
        target = endemic(model)[0].state if threshold > 1 else {"I": 0.0, "R": 0.0}
        run = simulate(model, size=10, until=40, initial={"I": start, "R": start})
        gap = max(float(abs(run[name][-1] - target[name]).max()) for name in target)
        computed = f"R0 = {number(threshold)}; within {number(gap, 1)} of ({listed(list(target.values()))}) at t = 40"
        why = f"The example's values are lost from the scan. Ours are those of Figure 3, with N = {population}."
        if 2 * start > population:
            why += " The caption's start then has I + R > N, outside the set that the theorems cover."
        sheet.statement(
            f"Figure {figure}: the disease {word}",
            "yes",
            gap < 1e-3,
            computed,
            [threshold, gap],
            why,
            ours=True,
        )
        caption = f"From I = R = {start} everywhere, with N = {population}. The solution does not vary in x."
        sheet.figure(
            f"Figure {figure}", caption, [Panel("", "t", name, [course(name, run, name)]) for name in "IR"], ours=True
        )


def functionals(sheet: Sheet) -> None:
    panels = []
    for given, label in ((_SMALL, "R0 ≤ 1"), ({}, "R0 > 1")):
        first, lines = on_side(sheet.model("saturated-sirs", given), outbreak=not given), []
        for model in (first, _with_f(first, _SECOND)):
            run, f = simulate(model, size=10, until=12, initial=_UNEVEN, tolerance=1e-5), model.definitions["f"]
            values = lyapunov(model, run)
            ratio = float((values[1:] / values[:-1]).max())
            computed = (
                f"from {number(values[0])} to {number(values[-1], 2)}; each value is at "
                f"most {number(ratio, 3)} of the last"
            )
            with sheet.resting_on("the functional as we restored it"):
                sheet.statement(
                    f"The functional for {label} decreases, with f = {f}",
                    "yes",
                    ratio < 1,
                    computed,
                    [ratio],
                    "Along a run from an uneven start, at 101 times.",
                    ours=True,
                )
            lines.append(Line(f"f = {f}", run["t"].values, values))
        panels.append(Panel(label, "t", "V", lines, {"yscale": "log"}))
    sheet.figure(
        "Lyapunov functionals",
        "Both functionals along simulated runs, for the paper's f and a second one.",
        panels,
        ours=True,
    )


def front(sheet: Sheet) -> None:
    model = sheet.model("saturated-sirs")
    values, state, threshold = model.parameters, endemic(model)[0].state, reproduction_number(model)
    limit = 1 + (values["b"] + values["d"]) / values["gamma"]
    why = "With the values in the caption of Figure 3."
    with sheet.resting_on(_RESTORED_RANGE):
        sheet.statement(
            "Figure 3 lies in the theorem's range of R0",
            "yes",
            1 < threshold < limit,
            f"R0 = {number(threshold)}, and the range ends at {number(limit)}",
            [threshold, limit],
            why,
            ours=True,
        )
    speeds = [critical_speed(model), speed_of(model)]
    above = find_wave(model, speed=1.02 * speeds[0])
    with sheet.resting_on("c* = 2√(max(dI, dR)(d + γ)R0), as we restored it"):
        sheet.statement(
            "There is a wave at c > c*",
            "yes",
            above.positive,
            f"a positive wave at c = {number(above.speed, 3)}, where c* = {number(speeds[0], 3)}",
            [above.speed],
            "So c* is sufficient.",
            ours=True,
        )
        why = "c* leaves out the loss d + γ at the leading edge, and takes the larger of the two diffusion rates."
        sheet.formula("c* is the minimal speed", speeds[:1], [speeds[1]], why, ours=True)
    mobile = [speed_of(model.with_parameters(dR=rate)) for rate in (0.02, 2)]
    why = "R does not feed infection, so it has no part in the leading edge."
    sheet.statement(
        "The speed depends on the diffusion of the recovered",
        "yes",
        abs(mobile[1] / mobile[0] - 1) > 1e-8,
        f"{listed(mobile, 7)} at dR = 0.02 and 2",
        mobile,
        why,
        ours=True,
    )
    run = simulate(
        model,
        size=40,
        until=60,
        initial={name: f"if(x < 0, {level!r}, 0)" for name, level in state.items()},
        tolerance=0.01,
    )
    sheet.figure(
        "Figure 3",
        "From E* on the left of x = 0, with the parameters of the paper's caption. The times and the line are ours.",
        [snapshot_panel("", run, name, (0, 15, 30, 45)) for name in "IR"],
    )
    second = _with_f(model, _SECOND)
    found = [speed_of(second), endemic(second)[0].state["I"]]
    sheet.added(
        f"The front with f = {_SECOND}",
        f"speed {number(found[0], 7)}, leaving I = {number(found[1])}",
        found,
        "The speed depends on f(0) alone; the endemic level depends on all of f.",
        ours=True,
    )


def beyond_the_theorem(sheet: Sheet) -> None:
    model = sheet.model("saturated-sirs")
    cases = [model.with_parameters(N=n) for n in model.parameters["N"] * np.array([0.5, 0.7, 1, 1.5, 3, 6, 12])]
    numbers, waves = [reproduction_number(case) for case in cases], [find_wave(case) for case in cases]
    stable = [spectrum(case).stable for case in cases[3:]]
    exist = all(wave.positive for wave in waves[3:])
    computed = f"{'yes' if exist else 'no'}, at R0 = {listed(numbers[3:])}; {sum(stable)} of {len(stable)} are stable"
    why = f"The range is a limit of the proof. The humps are {listed([100 * hump(wave) for wave in waves[3:]], 2)}%."
    with sheet.resting_on(_RESTORED_RANGE):
        sheet.added("Do fronts exist beyond the theorem's range of R0?", computed, [exist, all(stable)], why, ours=True)
    lines = [
        Line("selected speed", numbers, [wave.speed for wave in waves], "o-"),
        Line("c*, as we restored it", numbers, [critical_speed(case) for case in cases], "--", GREY),
    ]
    shapes = [wave_line(f"R0 = {numbers[k]:.3g}", waves[k], "I") for k in (2, 4, 5)]
    panels = [
        Panel("", "R0", "speed", lines),
        Panel("", "z = x + ct", "I", shapes, {"xlim": (-5, 8)}),
    ]
    sheet.figure(
        "Beyond the theorem",
        "Fronts as N grows. The theorem covers R0 up to 2.67 with the other values of Figure 3.",
        panels,
        ours=True,
    )


def existence(sheet: Sheet) -> None:
    model = sheet.model("saturated-sirs")
    published_pairs.sirs(sheet, model, 1.1 * critical_speed(model))


PAPER = Paper(
    title="SIRS with a saturating force of infection",
    source=(
        "Ma et al. (2016), 'Traveling waves of a diffusive epidemic model with nonlinear infection forces', Advances "
        "in Difference Equations 2016, article 252. Our copy has lost its digits outside the captions, so its formulas "
        "are restored from context."
    ),
    doi="10.1186/s13662-016-0972-6",
    restored="the model as we restored it",
    models=("saturated-sirs",),
    sections={
        "The examples": examples,
        "Lyapunov functionals": functionals,
        "The front": front,
        "Beyond the theorem": beyond_the_theorem,
        "Upper and lower solutions": existence,
    },
)
