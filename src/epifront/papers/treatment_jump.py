"""The treatment paper's case (ii), a constant treatment rate: Figures 9 and 10."""

from dataclasses import replace

import numpy as np

from epifront.papers.parts import speed_of, wave_panels
from epifront.papers.sheet import Sheet, listed
from epifront.papers.treatment_waves import LABELS
from epifront.present.numbers import number
from epifront.present.panels import Line, Panel
from epifront.present.style import GREY
from epifront.waves.heteroclinic import find_wave
from epifront.waves.orbit import Orbit, shoot_wave

_REMOVALS = (0.1, 0.5, 2.0, 8.0)
# As u grows, v rings ever faster about m/(lambda u), and a larger m brings that on sooner.
_ENDS = (220, 185, 155, 125)


def _columns(orbit: Orbit) -> list[np.ndarray]:
    return [orbit.profile[name].values for name in ("z", "S", "I")]


def _decay_rate(orbit: Orbit) -> float:
    """Its limit, by Aitken's rule: the local rate nears it exponentially."""
    z, _, infected = _columns(orbit)
    places = z[-1] * np.array([0.7, 0.8, 0.9, 1.0])
    first, second, third = -np.diff(np.interp(places, z, np.log(np.maximum(infected, 1e-300)))) / np.diff(places)
    return float(third - (third - second) ** 2 / (third - 2 * second + first))


def figure_9(sheet: Sheet) -> None:
    model = sheet.model("constant-treatment-sir", {"A": 0.916, "m": 0.11})
    orbit = shoot_wave(model, speed=-0.6, start={"I": 0}, until=300)
    z, hosts, infected = _columns(orbit)
    sheet.statement(
        "Theorem 4: u is increasing",
        "yes",
        orbit.monotone["S"],
        f"u rises to {number(orbit.final['S'], 3)} by z = 300",
        [orbit.final["S"]],
        "It grows without bound, so this solution is no outbreak.",
    )
    peak = [orbit.max["I"], orbit.peak_at["I"]]
    sheet.statement(
        "Theorem 4: v has a maximum",
        "yes",
        0 < peak[1] < orbit.until,
        f"v = {number(peak[0], 7)} at z = {number(peak[1], 5)}",
        peak,
        "It is located as an event of the integration.",
    )
    product, limit = hosts * infected, model.parameters["m"] / model.parameters["lambda"]
    sheet.statement(
        "Theorem 5: uv tends to m/λ",
        "110",
        abs(product[-1] / 110 - 1) < 1e-3,
        number(product[-1], 7),
        [product[-1]],
        "The value at z = 300.",
    )
    rate = _decay_rate(orbit)
    sheet.added("The decay rate of v in Figure 9", number(rate), [rate], "The paper reads a rate from Figure 10 only.")
    shown = {"xlim": (0, 100)}
    panels = [
        Panel("", "z", "u", [Line("u", z, hosts)], shown | {"ylim": (0, 1.1 * np.interp(100, z, hosts))}),
        Panel("", "z", "v", [Line("v", z, infected)], shown),
    ]
    panels.append(
        Panel(
            "", "z", "uv", [Line("uv", z, product), Line("m/λ", [0, 300], [limit] * 2, ":", GREY)], {"xlim": (0, 300)}
        )
    )
    sheet.figure("Figure 9", "The initial value problem from E0, with A = 0.916, m = 0.11, c = −0.6.", panels)


def figure_10(sheet: Sheet) -> None:
    model = sheet.model("constant-treatment-sir", {"A": 1})
    orbits = [
        shoot_wave(model.with_parameters(m=m), speed=-0.5, start={"I": 0}, until=end)
        for m, end in zip(_REMOVALS, _ENDS, strict=True)
    ]
    rates, peaks, widths, turns = [_decay_rate(orbit) for orbit in orbits], [orbit.max["I"] for orbit in orbits], [], []
    for z, _, infected in map(_columns, orbits):
        widths.append(np.ptp(z[infected > infected.max() / 2]))
        bends = np.gradient(np.gradient(np.log(infected[z > 1]), z[z > 1]), z[z > 1])
        turns.append(float(bends[2:-2].max()))
    label = f"for m = {listed(_REMOVALS)}"
    why = (
        "The theory's own μ+ is this value too, so the rate that the paper observed agrees with it better than it says."
    )
    sheet.statement(
        "The decay rate of v, as read from Figure 10",
        "about 0.03",
        abs(rates[0] - 0.03) < 0.01,
        number(rates[0]),
        rates[:1],
        "It agrees roughly, as a slope read from a plot does.",
    )
    sheet.numbers("The predicted decay rate μ+, for Figure 10", "0.06", [rates[0]], why)
    sheet.statement(
        "The decay rate does not depend on m",
        "yes",
        np.ptp(rates) < 0.01 * rates[0],
        listed(rates),
        rates,
        f"Extrapolated from the end of each solution, {label}.",
        ours=True,
    )
    sheet.statement(
        "The maximum of v rises with m",
        "yes",
        bool((np.diff(peaks) > 0).all()),
        listed(peaks),
        peaks,
        f"The peaks {label}.",
        ours=True,
    )
    sheet.statement(
        "The region of high incidence shrinks with m",
        "yes",
        bool((np.diff(widths) < 0).all()),
        listed(widths, 3),
        widths,
        f"The widths at half height {label}.",
        ours=True,
    )
    sheet.statement(
        "The early oscillation of v grows with m",
        "yes",
        bool((np.diff(turns) > 0).all()),
        listed(turns, 2),
        turns,
        f"The greatest upward curvature of log v {label}.",
        ours=True,
    )
    lines = [Line(f"m = {m:g}", z, v) for m, (z, _, v) in zip(_REMOVALS, map(_columns, orbits), strict=True)]
    panels = [
        Panel("", "z", "v", lines, {"xlim": (0, 80)}),
        Panel("", "z", "v", lines, {"yscale": "log", "xlim": (0, 220), "ylim": (1e-3, 3 * max(peaks))}),
    ]
    sheet.figure("Figure 10", "The same with A = 1, c = −0.5. The values of m are ours.", panels, ours=True)


def bounded_front(sheet: Sheet) -> None:
    model = sheet.model("constant-treatment-sir")
    speed, wave = speed_of(model), find_wave(model)
    hosts, infected = wave_panels(model, wave, LABELS)
    panels = [
        hosts,
        replace(infected, lines=[*infected.lines, Line("free boundary", wave.switches[:1], [0], "o", GREY)]),
    ]
    behind = wave.behind or {"I": 0.0}
    why = (
        "The front that an outbreak forms is bounded, has a sharp edge, and leaves an endemic "
        "state. The paper's solutions are other ones."
    )
    sheet.statement(
        "With a constant rate, a wave can only join E0 to a disease-free state (A = 1, m = 0.02)",
        "yes",
        behind["I"] == 0,
        f"a front at speed {number(speed, 7)} leaves I = {number(behind['I'])}",
        [speed, behind["I"]],
        why,
        ours=True,
    )
    sheet.figure(
        "The bounded front",
        "Case (ii) with A = 1, m = 0.02. Infection is exactly zero ahead of a free boundary.",
        panels,
        ours=True,
    )
