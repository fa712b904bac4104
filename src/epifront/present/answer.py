"""The answer in plain words: does it spread, and how fast?"""

import math
from dataclasses import dataclass

from epifront.present.findings import Findings
from epifront.present.numbers import Units, number, state, with_error


@dataclass(frozen=True)
class Answer:
    headline: str
    sentences: list[str]


def simulated_speed(findings: Findings) -> tuple[float, float] | None:
    run = findings.run
    return None if run is None or math.isnan(run.front_speed) else (run.front_speed, run.front_speed_error)


def answer(findings: Findings) -> Answer:
    return Answer(_headline(findings), [*_growth(findings), *_speed(findings), *_aftermath(findings)])


def _headline(findings: Findings) -> str:
    units, linear, measured = Units(findings.model), findings.linear, simulated_speed(findings)
    needs_size = bool(linear and linear.speed is None and findings.analysis and findings.analysis.equilibria[0].stable)
    if measured:
        speed, error = measured
        pace = f"about {number(abs(speed), 3)} {units.speed}"
        if abs(speed) <= error:
            return "Once established, the disease neither advances nor retreats."
        if speed < 0:
            return f"The disease does not spread: even where it is established, it retreats at {pace}."
        return (
            f"A small outbreak dies out, but a large one spreads, at {pace}."
            if needs_size
            else f"The disease spreads, at {pace}."
        )
    if linear and linear.speed:
        return f"The disease spreads, at {number(linear.speed, 3)} {units.speed} or faster."
    if linear and linear.speed == 0:
        return "The disease takes hold where it is introduced, but its leading edge cannot move."
    if needs_size:
        at_risk = findings.analysis and any("safety" in warning for warning in findings.analysis.warnings)
        return "A small outbreak dies out, but a large one may not." if at_risk else "The disease does not spread."
    if findings.run is not None:
        return "No travelling front formed in the simulation."
    return "Whether the disease spreads could not be determined."


def _growth(findings: Findings) -> list[str]:
    analysis, units, sentences = findings.analysis, Units(findings.model), []
    if analysis and analysis.R0 is not None:
        sentences.append(f"The basic reproduction number R0 is {number(analysis.R0, 3)}.")
    if analysis and analysis.growth_rate and abs(analysis.growth_rate) > (analysis.growth_rate_error or 0):
        change = "doubles" if analysis.growth_rate > 0 else "halves"
        sentences.append(
            f"While it is rare, infection {change} every {units.duration(math.log(2) / abs(analysis.growth_rate))}."
        )
    return sentences


def _speed(findings: Findings) -> list[str]:
    linear, measured, units = findings.linear, simulated_speed(findings), Units(findings.model)
    sentences = [f"The simulated front tends to a speed of {with_error(*measured)} {units.speed}."] if measured else []
    if linear and linear.speed:
        bound = f"The linear speed, {number(linear.speed)} {units.speed}, is a lower bound"
        if not measured:
            sentences.append(f"{bound}: the true front may be faster.")
        elif measured[0] - measured[1] > linear.speed:
            sentences.append(
                f"{bound}, and the simulated front is {number(100 * (measured[0] / linear.speed - 1), 2)}% faster."
            )
        else:
            sentences.append(f"{bound}, and the simulation agrees with it within its error.")
    return sentences


def _aftermath(findings: Findings) -> list[str]:
    endemic = [e for e in findings.analysis.equilibria if e.kind == "endemic"] if findings.analysis else []
    stable = [e for e in endemic if e.stable]
    if len(stable) == 1 and len(stable[0].state) <= 6:
        return [f"The disease can persist at {state(stable[0].state, 3)}."]
    if endemic and not stable:
        return ["No endemic state is stable, so infection does not settle to a steady, even level."]
    return []
