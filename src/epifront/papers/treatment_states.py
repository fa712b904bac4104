"""The treatment paper's equilibria, thresholds and contracting rectangle."""

import numpy as np

from epifront.codegen.numerics import Numerics
from epifront.model.model import Model
from epifront.papers.parts import endemic, reproduction_number
from epifront.papers.sheet import Sheet
from epifront.periodic.analysis import analyze
from epifront.present.numbers import number
from epifront.present.panels import Line, Panel
from epifront.present.style import BLUE, GREY, INK, RED
from epifront.simulation.run import simulate
from epifront.simulation.well_mixed import orbits
from epifront.sources import load

FIGURE_5 = {"r": 0.01}
FIGURE_6 = {"A": 0.916, "lambda": 0.0009, "r": 0.035, "d": 0.01, "k": 0.3535}
SET_15 = {"A": 0.916, "lambda": 0.003, "r": 0.035, "k": 0.35}


def at_capacity(model: Model) -> Model:
    """The same model with treatment at its capacity wherever there are cases."""
    shared = {name: model.parameters[name] for name in ("A", "d", "lambda", "Ds", "Di")}
    return load("constant-treatment-sir").with_parameters(shared, m=model.parameters["k"])


def thresholds(model: Model) -> list[float]:
    """The values of R0, as A varies, at which E2 and E3 appear (p0), straddle I0 evenly (p1), and E1 reaches I0 (p2).

    The mean and the squared gap of E2 and E3, and E1, are polynomials in A, so three computed states fix each.
    """
    values = model.parameters
    capacity, limited = values["k"] / values["r"], at_capacity(model)
    recruitments = (values["k"] + values["d"] * (values["d"] + values["r"]) / values["lambda"]) * np.array(
        [5.0, 7.0, 9.0]
    )
    pairs = np.array([[e.state["I"] for e in endemic(limited.with_parameters(A=a), 2)] for a in recruitments])
    first = [endemic(model.with_parameters(A=a, k=1e6 * a))[0].state["I"] for a in recruitments]
    crossings = ((np.diff(pairs)[:, 0] ** 2, 2), (pairs.mean(axis=1) - capacity, 1), (np.array(first) - capacity, 1))
    per_recruit = reproduction_number(model) / values["A"]
    return [float(per_recruit * np.roots(np.polyfit(recruitments, y, degree)).real.max()) for y, degree in crossings]


def discriminant(model: Model) -> float:
    """Delta, from the distance between E2 and E3."""
    second, third = (equilibrium.state["I"] for equilibrium in endemic(model, 2)[-2:])
    return (model.parameters["d"] * model.parameters["lambda"] * (third - second)) ** 2


def second_discriminant(model: Model) -> float:
    """Delta_2, the squared difference of the two roots at E1."""
    roots = endemic(model)[0].roots
    return ((roots[0] - (roots[1] if len(roots) > 1 else roots[0].conjugate())) ** 2).real


def _common(sheet: Sheet, model: Model, label: str, number_printed: str, thresholds_printed: str) -> None:
    sheet.numbers(f"R0, {label}", number_printed, [reproduction_number(model)])
    sheet.numbers(f"p0, p1, p2, {label}", thresholds_printed, thresholds(model))


def _state(model: Model, index: int, count: int) -> list[float]:
    return list(endemic(model, count)[index].state.values())


def below_capacity(sheet: Sheet) -> None:
    model, other = sheet.model("treatment-sir"), sheet.model("treatment-sir", FIGURE_5)
    _common(sheet, model, "parameters (14)", "6.6667", "6.345, 98.5714, 51")
    untreated = reproduction_number(model.with_parameters(r=0))
    sheet.added(
        "R0′, parameters (14)",
        number(untreated, 7),
        [untreated],
        "The paper defines it as R0 without treatment, and prints no value.",
    )
    sheet.numbers("E0, parameters (14)", "140, 0", list(analyze(model).disease_free.values()))
    sheet.numbers("E1, parameters (14)", "21, 113.3333", _state(model, 0, 1))
    sheet.numbers("Δ2, Figure 4", "0.0083", [second_discriminant(model)])
    _common(sheet, other, "Figure 5", "4.6667", "4.4415, 9, 6")
    sheet.numbers("E1, Figure 5", "30, 73.3333", _state(other, 0, 1))
    sheet.numbers("Δ2, Figure 5", "-8.8889e-5", [second_discriminant(other)])


def beyond_capacity(sheet: Sheet) -> None:
    model, other = sheet.model("treatment-sir", FIGURE_6), sheet.model("treatment-sir", SET_15)
    _common(sheet, model, "Figure 6", "1.8320", "1.7220, 1.3332, 1.9090")
    sheet.numbers("E0, Figure 6", "91.6, 0", list(analyze(model).disease_free.values()))
    saddle = ", ".join(number(value, 6) for value in _state(model, -2, 2))
    sheet.numbers(
        "E3, Figure 6",
        "44.4788, 11.7712",
        _state(model, -1, 2),
        f"The caption gives E2, the saddle, which is at {saddle}.",
    )
    sheet.numbers("Δ, Figure 6", "3.7779e-8", [discriminant(model)])
    _common(sheet, other, "parameters (15)", "2.4982", "2.4965, 2.4091, 2.5")
    sheet.numbers("E2, parameters (15)", "18.0609, 10.2391", _state(other, -2, 2))
    sheet.numbers("E3, parameters (15)", "16.9057, 11.3943", _state(other, -1, 2))
    sheet.numbers("Δ, parameters (15)", "4.8040e-9", [discriminant(other)])


def rectangle(sheet: Sheet) -> None:
    model = sheet.model("treatment-sir", {"A": 0.3, "r": 0.005, "k": 0.02})
    hosts, top = analyze(model).disease_free["S"], model.parameters["d"] / 2 / model.parameters["lambda"]
    shares, along = np.linspace(0.02, 1, 50)[:, None], np.linspace(0, 1, 41)
    left, height, level = (1 - shares) * hosts, shares * top, np.zeros((50, 41))
    outward = -np.inf
    for numerics in (Numerics(model), Numerics(at_capacity(model))):
        edges = (
            (left + level, height * along, 0, -1),
            (hosts + level, height * along, 0, 1),
            (left + shares * hosts * along, height + level, 1, 1),
        )
        outward = max(outward, *((sign * numerics.rates(np.array([s, i]))[row]).max() for s, i, row, sign in edges))
    initial = {"S": f"{hosts!r}*(0.5 + 0.45*cos(pi*x/20))", "I": f"{top!r}*(0.5 + 0.45*cos(pi*x/50))"}
    run = simulate(model, size=100, until=2000, initial=initial)
    left_over = max(float(run["I"][-1].max()) / top, float(abs(run["S"][-1] / hosts - 1).max()))
    untreated = reproduction_number(model.with_parameters(r=0))
    computed = (
        f"with R0′ = {number(untreated)}, the greatest outward rate is "
        f"{number(max(outward, 0) * (outward > 1e-12), 2)}; a run from inside ends {number(left_over, 1)} from E0"
    )
    why = "The rates were checked on the sides of 50 nested rectangles, for both kinds of treatment."
    sheet.statement(
        "Theorem 2: with R0′ < 1, the rectangle Σ+ contracts to E0",
        "yes",
        outward < 1e-12 and left_over < 1e-4,
        computed,
        [outward, left_over],
        why,
        ours=True,
    )
    lines = [
        Line(
            "nested rectangles",
            hosts * np.array([1, 1 - g, 1 - g, 1, 1]),
            g * top * np.array([0, 0, 1, 1, 0]),
            "-",
            BLUE,
        )
        for g in (0.25, 0.5, 0.75)
    ]
    lines.append(Line("Σ+", hosts * np.array([1, 0, 0, 1, 1]), top * np.array([0, 0, 1, 1, 0]), "-", RED))
    starts = [np.array([s * hosts, i * top]) for s, i in ((0, 0.3), (0, 0.65), (0, 1), (0.35, 1), (0.7, 1), (1, 1))]
    lines += [Line("orbits", path[:, 0], path[:, 1], "-", GREY) for path in orbits(model, starts, 2000)]
    panel = Panel("", "S", "I", [*lines, Line("E0", [hosts], [0], "o", INK)], {"xlim": (-0.03 * hosts, 1.45 * hosts)})
    sheet.figure(
        "Figure 1",
        "The contracting rectangles, with well-mixed orbits. The paper gives no "
        "values; ours are A = 0.3, r = 0.005, k = 0.02.",
        [panel],
        ours=True,
    )
