"""SIR with a delayed, saturating incidence. The model and all its values are our reconstruction."""

import numpy as np

from epifront.local.dynamics import local_dynamics
from epifront.local.linearisation import linearise
from epifront.local.stability import leading_mode
from epifront.papers import published_pairs
from epifront.papers.parts import course, endemic, on_side, reproduction_number, snapshot_panel, wave_line
from epifront.papers.sheet import Paper, Sheet, listed
from epifront.periodic.analysis import analyze
from epifront.present.numbers import number
from epifront.present.panels import Line, Panel
from epifront.simulation.run import simulate
from epifront.waves.heteroclinic import find_wave

_DELAYS = (0, 1, 5, 20, 50)
_LOW_TRANSMISSION = {"beta": 0.02}


def threshold(sheet: Sheet) -> None:
    model = sheet.model("delayed-sir")
    values = model.parameters
    formula = values["beta"] * values["B"] / (values["mu1"] * (values["mu2"] + values["gamma"]))
    with sheet.resting_on("a formula that we derived from our reconstruction; our copy lacks the paper's"):
        sheet.formula("R0 = βB/(μ1(μ2 + γ))", [formula], [reproduction_number(model)], ours=True)
    for figure, case, word in ((1, sheet.model("delayed-sir", _LOW_TRANSMISSION), "dies out"), (2, model, "persists")):
        number_here = reproduction_number(on_side(case, outbreak=figure == 2))
        target = endemic(case)[0].state if number_here > 1 else analyze(case).disease_free
        run = simulate(case, size=20, until=120, initial={"I": "2*exp(-x^2/4)"})
        gap = max(float(abs(run[name][-1] - target[name]).max()) for name in target)
        computed = (
            f"R0 = {number(number_here)}; within {number(gap, 1)} of ({listed(list(target.values()))}) at t = 120"
        )
        sheet.statement(
            f"Example {figure}: the disease {word}",
            "yes",
            gap < 1e-2,
            computed,
            [number_here, gap],
            "From a local introduction.",
            ours=True,
        )
        panels = [
            Panel("at x = 0", "t", "density", [course(name, run, name) for name in "SIR"]),
            snapshot_panel("", run, "I", (0, 6, 12, 18), 1.7 * float(run["I"].max())),
        ]
        sheet.figure(
            f"Figure {figure}", f"The disease {word}, with β = {case.parameters['beta']:g}.", panels, ours=True
        )


def stability(sheet: Sheet) -> None:
    model, low = sheet.model("delayed-sir"), sheet.model("delayed-sir", _LOW_TRANSMISSION)
    why = f"The rightmost root over all wavenumbers, at τ = {listed(_DELAYS)}."
    for claim, case, index, sign in (
        ("With R0 < 1, E0 is stable", low, 0, -1),
        ("With R0 > 1, E0 is unstable", model, 0, 1),
        ("and E* is stable", model, -1, -1),
    ):
        on_side(case, outbreak=case is model)
        rates = [analyze(case.with_parameters(tau=tau)).equilibria[index].growth_rate or 0.0 for tau in _DELAYS]
        sheet.statement(
            f"{claim}, for every delay and mode",
            "yes",
            all(sign * rate > 0 for rate in rates),
            listed(rates, 3),
            rates,
            why,
            ours=True,
        )
    waves, panels = np.linspace(0, 5, 31), []
    for title, index in (("disease-free state", 0), ("endemic state", -1)):
        lines = []
        for tau in _DELAYS[:-1]:
            dynamics = local_dynamics(model.with_parameters(tau=tau))
            system = linearise(dynamics.numerics, dynamics.states[index]).system
            lines.append(Line(f"τ = {tau}", waves, [leading_mode(system, k).root.real for k in waves]))
        panels.append(Panel(title, "wavenumber", "growth rate", lines))
    sheet.figure("Stability", "The rightmost characteristic root of each spatial mode.", panels, ours=True)


def fronts(sheet: Sheet) -> None:
    model, delays = sheet.model("delayed-sir"), _DELAYS[:-1]
    cases = [model.with_parameters(tau=tau) for tau in delays]
    waves = [find_wave(case) for case in cases]
    speeds, peaks = [wave.speed for wave in waves], [wave.max["I"] for wave in waves]
    faster = all(find_wave(case, speed=2 * speed).positive for case, speed in zip(cases, speeds, strict=True))
    why = f"At τ = {listed(delays)}. Each has a positive wave at twice its minimal speed too."
    sheet.statement(
        "There are fronts above a critical speed, for every delay",
        "yes",
        faster,
        f"minimal speeds {listed(speeds)}",
        speeds,
        why,
        ours=True,
    )
    level = f"I* = {number(endemic(model)[0].state['I'])}"
    sheet.statement(
        "A front need not be monotone",
        "yes",
        not waves[1].monotone["I"],
        f"I peaks at {number(peaks[1])}, and {level}",
        [peaks[1]],
        "At τ = 1.",
        ours=True,
    )
    sheet.statement(
        "The delay changes the front's shape",
        "yes",
        np.ptp(peaks) > 0.01 * peaks[0],
        f"peaks of {listed(peaks)}",
        peaks,
        "A longer delay spreads the burst of infection out.",
        ours=True,
    )
    panels = [
        Panel(
            "",
            "z = x + ct",
            name,
            [wave_line(f"τ = {tau}", wave, name) for tau, wave in zip(delays, waves, strict=True)],
            {"xlim": (-4, 14)},
        )
        for name in "SIR"
    ]
    sheet.figure("Fronts", "The selected front for four delays.", panels, ours=True)


def existence(sheet: Sheet) -> None:
    sheet.not_computed("The paper's own pair", "Our copy of the paper has lost its formulas.")
    published_pairs.own_pair(sheet, sheet.model("delayed-sir"), "SIR")


PAPER = Paper(
    title="SIR with a delayed incidence (a reconstruction)",
    source=(
        "J. Yang, S. Liang and Y. Zhang (2011), 'Travelling waves of a delayed SIR epidemic model with nonlinear "
        "incidence rate and spatial diffusion', PLoS ONE 6(6), e21128. Our copy has lost every formula and value: the "
        "claims are those of its prose, the equations are our reconstruction from it, and the parameters are our own."
    ),
    doi="10.1371/journal.pone.0021128",
    restored="our reconstruction of the model",
    models=("delayed-sir",),
    sections={
        "Extinction and persistence": threshold,
        "Stability": stability,
        "Fronts": fronts,
        "Upper and lower solutions": existence,
    },
)
