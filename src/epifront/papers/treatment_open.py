"""What the treatment paper leaves for later: the stability of its waves, unequal diffusion, and the plane."""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from epifront.model.model import Model
from epifront.papers.parts import endemic, hump, speed_of, wave_line
from epifront.papers.sheet import Sheet, listed
from epifront.papers.treatment_states import FIGURE_5, FIGURE_6, SET_15
from epifront.papers.treatment_waves import between
from epifront.present.numbers import number
from epifront.present.panels import Line, Panel
from epifront.present.style import BLUE, GREY, INK, ORANGE
from epifront.simulation.run import simulate
from epifront.waves.heteroclinic import find_wave
from epifront.waves.linear import linear_speed
from epifront.waves.spectrum import Spectrum, spectrum

_PUSHED = {"r": 0.1, "k": 0.2}


def _spectrum_panel(title: str, result: Spectrum) -> Panel:
    colors = {"ahead": BLUE, "behind": ORANGE}
    lines = [Line(f"essential, {c['end']}", c["real"], c["imag"], "-", colors[c["end"]]) for c in result.essential]
    if result.eigenvalues:
        lines.append(Line("eigenvalues", np.real(result.eigenvalues), np.imag(result.eigenvalues), "o", INK))
    right = max(result.essential_edge, 0.0)
    lines.append(Line("Re λ = 0", [0, 0], [-0.25, 0.25], ":", GREY))
    return Panel(title, "Re λ", "Im λ", lines, {"xlim": (-0.2, right + 0.03), "ylim": (-0.25, 0.25)})


def stability(sheet: Sheet) -> None:
    def model(values: dict[str, float]) -> Model:
        return sheet.model("treatment-sir", values)

    cases: dict[str, tuple[Model, dict[str, Any]]] = {
        "Figure 2": (model({}), {"speed": 0.1099}),
        "Figure 3": (model({}), {"speed": 0.2899}),
        "Figure 4": (model({}), {"speed": 0.9899}),
        "Figure 5": (model(FIGURE_5), {"speed": 0.6643}),
        "Figure 6": (model(FIGURE_6), {"behind": endemic(model(FIGURE_6), 2)[-1].state}),
        "Figure 7": (model(SET_15), {"speed": 0.1277} | between(model(SET_15), 2, 3)),
        "the pushed front (r = 0.1, k = 0.2)": (model(_PUSHED), {}),
        "the bounded front of case (ii)": (sheet.model("constant-treatment-sir"), {}),
    }
    results = {label: spectrum(case, **options) for label, (case, options) in cases.items()}
    for label, result in results.items():
        word = "marginally stable" if result.marginal else "stable" if result.stable else "unstable"
        computed = f"{word}; the essential spectrum reaches {number(result.essential_edge, 3)}"
        ours = not label.startswith("Figure") or label == "Figure 6"
        sheet.added(f"The stability of {label}", computed, [result.stable, result.essential_edge], result.verdict, ours)
    shown = [label for label in results if label in ("Figure 3", "Figure 4") or label.startswith("the ")]
    panels = [_spectrum_panel(label.partition(" (r")[0], results[label]) for label in shown]
    sheet.figure(
        "Spectra",
        "Where the state ahead is unstable, its curves are drawn in the best exponential weight.",
        panels,
        ours=True,
    )


def unequal_diffusion(sheet: Sheet) -> None:
    pulled, pushed, ratios = (
        sheet.model("treatment-sir"),
        sheet.model("treatment-sir", _PUSHED),
        np.geomspace(1 / 30, 30, 13),
    )
    mobility = pulled.parameters["Di"]
    waves = [find_wave(pulled.with_parameters(Ds=ratio * mobility)) for ratio in (0.1, 1, 10)]
    speeds, humps = [wave.speed for wave in waves], [100 * hump(wave) for wave in waves]
    computed = f"speeds {listed(speeds)}; humps of {listed(humps, 2)}%"
    sheet.added(
        "Ds/Di = 0.1, 1, 10, parameters (14)",
        computed,
        speeds + humps,
        "A pulled front's speed depends on Di alone. Mobile susceptibles feed its hump.",
        ours=True,
    )
    curve = [speed_of(pushed.with_parameters(Ds=ratio * mobility)) for ratio in ratios]
    why = "Susceptibles that move fast are drained ahead of the front, which weakens the push."
    sheet.added(
        "Ds/Di = 1/30, 1, 30, with r = 0.1, k = 0.2", f"speeds {listed(curve[::6])}", curve[::6], why, ours=True
    )
    lines = [wave_line(f"Ds/Di = {ratio:g}", wave, "I") for ratio, wave in zip((0.1, 1, 10), waves, strict=True)]
    bound = Line("c*", ratios[[0, -1]], [linear_speed(pushed).speed or 0] * 2, ":", GREY)
    panels = [
        Panel("parameters (14)", "z = x + ct", "v", lines, {"xlim": (-40, 150)}),
        Panel(
            "r = 0.1, k = 0.2",
            "Ds/Di",
            "speed",
            [Line("selected speed", ratios, curve, "o-"), bound],
            {"xscale": "log"},
        ),
    ]
    sheet.figure(
        "Unequal diffusion",
        "The selected front when susceptibles move more slowly or faster than infectives.",
        panels,
        ours=True,
    )


def plane(sheet: Sheet) -> None:
    model = sheet.model("treatment-sir", _PUSHED)
    straight, diffusion = speed_of(model), model.parameters["Di"]
    seed = {"I": "60*exp(-(x^2 + y^2)/200)"}
    run = simulate(model, size=(400, 400), until=340, initial=seed, snapshots=1, spacing=1.5)
    arrival, middle = run["arrival_time"].values, run.sizes["x"] // 2
    times = np.arange(100.0, 321, 20)
    radii = {}
    for name, found, stretch in (("an axis", arrival[middle], 1.0), ("a diagonal", arrival.diagonal(), np.sqrt(2))):
        reached = found[middle:] > times[0] / 2
        radii[name] = CubicSpline(found[middle:][reached], stretch * run["x"].values[middle:][reached])(times)
    speeds = {name: np.diff(radius) / np.diff(times) for name, radius in radii.items()}
    mean = [float(speed.mean()) for speed in speeds.values()]
    places = (radii["an axis"][1:] + radii["an axis"][:-1]) / 2
    sheet.added(
        "A round outbreak in the plane, with r = 0.1, k = 0.2",
        f"speeds of {listed(mean)} along an axis and a diagonal, over radii from {listed(places[[0, -1]], 3)}",
        mean,
        f"It stays round, and lags the straight front's {number(straight)} by about Di/radius.",
        ours=True,
    )
    lines = [Line(f"along {name}", places, speeds[name], style) for name, style in zip(speeds, "o+", strict=True)]
    lines.append(Line("c − Di/radius", places, straight - diffusion / places, "-", GREY))
    lines.append(Line("straight front, c", places[[0, -1]], [straight] * 2, ":", INK))
    sheet.figure("The plane", "Curvature slows a round front.", [Panel("", "radius", "speed", lines)], ours=True)
