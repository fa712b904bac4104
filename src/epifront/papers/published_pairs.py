"""The upper and lower solutions that the papers print, put through `bounds`, beside a pair that it builds itself."""

import math
import re

from epifront.model.model import Model
from epifront.papers.parts import bounds_panels, bounds_words, endemic, failure_words, speed_of
from epifront.papers.sheet import Sheet
from epifront.present.numbers import number
from epifront.waves.bounds.result import NOT_A_PROOF, Bounds, bounds

# The papers ask only that the rate behind be small enough. Neither failure below depends on it.
_SLOW = 0.002
_CORNER = (
    "Just behind its corner the lower I is still near zero, so nothing feeds it, and yet it rises and bends down. "
    "The proof uses the inequality's form far behind the front at this place too."
)


def _above(level: float, steep: float, excess: float, cap: float | None = None) -> str:
    ceiling = f"{cap!r}, " if cap else ""
    return f"min({level!r}*exp({steep!r}*z), {ceiling}{level!r} + {excess!r}*exp(-{_SLOW * steep!r}*z))"


def _below(level: float, steep: float, deficit: float) -> str:
    return f"max(0, {level!r} - {deficit!r}*exp(-{_SLOW * steep!r}*z))"


def _verdicts(sheet: Sheet, result: Bounds, lemmas: dict[str, tuple[set[tuple[str, str]], str]]) -> None:
    """Each lemma covers some compartments' sides, and has an explanation for when it fails."""
    functions = [
        f"{side} {name} = {text}" for side in ("upper", "lower") for name, text in getattr(result, side).items()
    ]
    shown = re.sub(r"\d+\.\d{7,}", lambda digits: f"{float(digits[0]):.6g}", "; ".join(functions))
    sheet.added(
        f"The paper's pair as checked, at c = {number(result.speed, 6)}",
        shown,
        [],
        "The paper gives the form, and leaves the constants open.",
        ours=True,
    )
    for claim, (covered, why) in lemmas.items():
        failures = [f for f in result.failures if (f.compartment, f.side) in covered]
        computed = failure_words(failures) or "its conditions hold"
        sheet.statement(
            claim,
            "yes",
            not failures,
            computed,
            [f.excess for f in failures],
            why if failures else NOT_A_PROOF,
            ours=True,
        )


def own_pair(sheet: Sheet, model: Model, names: str, published: Bounds | None = None) -> None:
    speed = float(f"{1.2 * speed_of(model):.2g}")
    result = bounds(model, speed=speed)
    why = " ".join(result.notes)
    sheet.added(
        f"A pair built by bounds, at c = {speed:g}",
        bounds_words(result),
        [result.valid, result.iteration.gap],
        why,
        ours=True,
    )
    panels = bounds_panels("the paper's pair", published, names, iterated=False) if published else []
    caption = f"The paper's pair, with our constants, is at c = {number(published.speed, 3)}. " if published else ""
    caption += f"Ours is at c = {speed:g}. {NOT_A_PROOF}"
    sheet.figure(
        "Upper and lower solutions",
        caption,
        panels + bounds_panels("our pair", result, names, iterated=True),
        ours=True,
    )


def relapse(sheet: Sheet, model: Model, speed: float) -> None:
    """Functions (54), in which the first variable is 1 - S. The constants meet all of (53) but its second line."""
    values, state = model.parameters, endemic(model)[0].state
    levels, steep = {"S": 1 - state["S"], "I": state["I"], "R": state["R"]}, speed / (2 * values["d1"])
    above = {name: _above(level, steep, (0.1 if name == "I" else 0.11) * level) for name, level in levels.items()}
    below = {name: _below(level, steep, (1.0 if name == "I" else 1.05) * level) for name, level in levels.items()}
    result = bounds(
        model, speed=speed, upper=above | {"S": f"1 - {below['S']}"}, lower=below | {"S": f"1 - {above['S']}"}
    )
    feedback = (
        values["beta"] * math.exp(-values["mu"] * values["tau"]) * state["S"]
        + values["delta"] * state["R"] / state["I"]
    )
    ratio = feedback / (values["mu"] + values["gamma"])
    why = "Its second and third lines together need this ratio to be below 1, but it is 1 at every endemic state."
    with sheet.resting_on("conditions (53) as we read them from a poor scan"):
        sheet.statement(
            "Constants that meet (53) exist",
            "yes",
            ratio < 1 - 1e-9,
            f"gain over loss of I at E* is {number(ratio, 7)}",
            [ratio],
            why,
        )
    lemmas = {
        "Lemma 6: the first of (54) is an upper solution": (
            {("S", "lower"), ("I", "upper"), ("R", "upper")},
            "Behind the front it needs the second line of (53), which cannot hold.",
        ),
        "Lemma 7: the second is a lower solution": (
            {("S", "upper"), ("I", "lower"), ("R", "lower")},
            _CORNER + " Further back, the proof leaves out the transmission term.",
        ),
    }
    with sheet.resting_on("functions (54) as we read them from a poor scan"):
        _verdicts(sheet, result, lemmas)
    highest = float(result.profile["I_upper"].max())
    theirs = [values["mu"] + values["beta"] * highest, values["mu"] + values["gamma"], values["mu"] + values["delta"]]
    sheet.formula("Lemma 3: β1 = μ + β max I, β2 = μ + γ, β3 = μ + δ", theirs, list(result.beta.values()), ours=True)
    own_pair(sheet, model, "SIR", result)


def sirs(sheet: Sheet, model: Model, speed: float) -> None:
    """The digits of the scan are lost, so the order of the four constants is read from how the proof uses them."""
    values, state = model.parameters, endemic(model)[0].state
    share, steep = values["gamma"] / (values["b"] + values["d"]), speed / (2 * max(values["dI"], values["dR"]))
    caps = {"I": values["N"] / (1 + share), "R": values["N"] * share / (1 + share)}
    deficits = {"I": state["I"], "R": 1.05 * state["R"]}
    excesses = {"I": 1.4 * deficits["R"], "R": 1.05 * 1.4 * share * deficits["R"]}
    upper = {name: _above(state[name], steep, excesses[name], caps[name]) for name in state}
    result = bounds(
        model, speed=speed, upper=upper, lower={name: _below(state[name], steep, deficits[name]) for name in state}
    )
    lemmas = {
        "The paper's upper functions are an upper solution": (
            {("I", "upper"), ("R", "upper")},
            "It is claimed only within the theorem's range of R0.",
        ),
        "Its lower functions are a lower solution": ({("I", "lower"), ("R", "lower")}, _CORNER),
    }
    with sheet.resting_on("the pair as we restored it, with the order of its constants inferred from the proof"):
        _verdicts(sheet, result, lemmas)
    own_pair(sheet, model, "IR", result)
