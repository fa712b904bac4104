"""Fronts, profiles and spectra as text for a person at a terminal."""

import math
from typing import TYPE_CHECKING

from epifront.model.model import Model, system_of
from epifront.present.numbers import Units, number, root, state, with_error
from epifront.present.periodic import front_text as periodic
from epifront.present.periodic.kinds import has_sides, is_averaged, periods_in
from epifront.present.periodic.words import period_rows
from epifront.present.text import Page
from epifront.waves.periodic.profile import PeriodicWave

if TYPE_CHECKING:
    from epifront.waves.linear import LinearSpeed
    from epifront.waves.orbit import Orbit
    from epifront.waves.profile import Wave
    from epifront.waves.result import Front
    from epifront.waves.spectrum import Spectrum

_MOST_LISTED = 4


def front_speed(front: "Front") -> str:
    if front.speed is None:
        return "none"
    return f"at least {number(front.speed, 7)}" if front.lower_bound else with_error(front.speed, front.speed_error)


def opposite_speed(front: "Front", units: Units) -> str:
    if front.opposite_speed is None:
        return "none" if front.opposite_kind else "not known"
    if not front.opposite_kind:
        return f"at least {number(front.opposite_speed, 7)} {units.speed}"
    return f"{with_error(front.opposite_speed, front.opposite_speed_error)} {units.speed}, {front.opposite_kind}"


def behind(densities: dict[str, float] | None, digits: int = 6) -> str:
    return state(densities, digits) if densities else "no state at rest was reached"


_ACCELERATION_VERDICTS = {
    True: "and its position grows by this law",
    False: "but its position grows at another rate, which DISAGREES",
    None: "and the run does not yet confirm this law",
}


def _speed_label(model: Model) -> str:
    return "Mean speed" if is_averaged(model) else "Speed"


def _decay_digits(model: Model) -> int:
    """Over a period, the least speed is found more exactly than its place."""
    return 7 if system_of(model).is_autonomous else 4


def front_text(model: Model, front: "Front") -> Page:
    units, notes = Units(model), [" ".join(front.notes)]
    rows = [(_speed_label(model), "none" if front.speed is None else f"{front_speed(front)} {units.speed}")]
    rows.append(("Kind", (front.kind or "not settled") + ("" if front.steady else ", but UNSTABLE")))
    if is_averaged(model):
        rows += periodic.speed_rows(model, front)
        words = [*periodic.course_sentences(model, front), *periodic.averaging_sentences(model, front)]
        notes = [" ".join([*front.notes, *words]), periodic.means_note(model, front.through_period)]
    if has_sides(model):
        rows.append(("Bearing", f"{front.bearing:g} degrees from north"))
        rows.append(("Opposite speed", opposite_speed(front, units)))
    if front.decay_rate and front.linear_speed is not None:
        rows.append(("Linear speed", f"{with_error(front.linear_speed, front.linear_speed_error)} {units.speed}"))
        rows.append(("  its decay rate", f"{number(front.decay_rate, _decay_digits(model))} {units.per_length}"))
    rows.append(("Ahead", state(front.ahead)))
    if front.fronts and front.kind:
        rows.append(("Behind", periodic.behind(front.behind) if periods_in(model) else behind(front.behind)))
    if check := front.verification:
        seen = (
            "no steady front"
            if check.simulated_speed is None
            else with_error(check.simulated_speed, check.simulated_speed_error)
        )
        verdict = {
            True: "which respects the bound" if front.lower_bound else "which agrees",
            False: "which DISAGREES",
            None: "so the speed is not confirmed",
        }[check.agrees]
        if front.kind == "accelerating" and check.simulated_speed is None:
            seen, verdict = "no speed", _ACCELERATION_VERDICTS[check.agrees]
        rows.append(("Simulated", f"{seen}, {verdict}"))
        if check.opposite_agrees is not None and check.simulated_opposite_speed is not None:
            seen = with_error(check.simulated_opposite_speed, check.simulated_opposite_speed_error)
            rows.append(("  opposite", f"{seen}, which {'agrees' if check.opposite_agrees else 'DISAGREES'}"))
    for index, other in enumerate(front.fronts if len(front.fronts) > 1 else [], start=1):
        need = "; needs a large introduction" if other.needs_large_introduction else ""
        rows += [("", ""), (f"Front {index}", f"{other.kind}, at {front_speed(other)}{need}")]
        rows += [("  ahead", state(other.ahead)), ("  behind", behind(other.behind))]
    return Page(model.name, rows, notes)


def linear_text(model: Model, linear: "LinearSpeed") -> Page:
    units = Units(model)
    if linear.speed is None or not linear.decay_rate:
        return Page(model.name, [("Linear speed", number(linear.speed))], [f"That is because {linear.reason}."])
    rows = [("Linear speed", f"{with_error(linear.speed, linear.error)} {units.speed}")]
    rows.append(("Decay rate", f"{number(linear.decay_rate, _decay_digits(model))} {units.per_length}"))
    return Page(model.name, rows, [f"It is a lower bound on the front's {_speed_label(model).lower()}."])


def shape(wave: "Wave", name: str) -> str:
    if wave.monotone[name]:
        return "monotone"
    kinds = (("hump", wave.humps[name]), ("dip", wave.dips[name]))
    turns = sorted((turn["z"], kind, turn["value"]) for kind, found in kinds for turn in found)
    first = sorted(sorted(turns, key=lambda turn: abs(turn[0]))[:2])
    listed = ", ".join(f"{kind} of {number(value, 6)} at z = {number(z, 3)}" for z, kind, value in first)
    return listed + (", and smaller swings" if len(turns) > 2 else "")


def tail(wave: "Wave", end: str, units: Units) -> str:
    if not (found := wave.tails[end]):
        return "no exponential tail"
    swing = f", oscillating with wavelength {number(found['wavelength'])}" if found["oscillates"] else ""
    return f"decays at {number(found['decay_rate'])} {units.per_length}{swing}"


def manifolds(wave: "Wave", end: str) -> str:
    counts = wave.manifolds[end] or {}
    parts = [
        f"{key} {'infinite' if math.isinf(size) else size}" for key, size in counts.items() if size or key != "centre"
    ]
    return ", ".join(parts) or "unknown"


def _listed(places: list[float]) -> str:
    return (
        "z = "
        + ", ".join(number(z, 7) for z in places[:_MOST_LISTED])
        + (", ..." if len(places) > _MOST_LISTED else "")
    )


def _periodic_wave_text(model: Model, wave: PeriodicWave) -> Page:
    units = Units(model)
    rows = [(_speed_label(model), f"{with_error(wave.speed, wave.speed_error)} {units.speed}"), *period_rows(model)]
    rows += [*periodic.course_rows(model, wave.through_period), ("Positive", "yes" if wave.positive else "NO")]
    rows += [("Ahead", state(wave.ahead)), ("Behind", periodic.behind(wave.behind))]
    rows += [(name, periodic.extent(wave, name)) for name in model.compartments]
    rows.append(("Width", f"{number(wave.width, 3)} ({units.length}), for the rise within the profile"))
    if has_sides(model):
        rows.append(("Bearing", f"{wave.bearing:g} degrees from north, towards negative z"))
    rows.append(("Error", f"{number(wave.error, 1)} of each peak"))
    means = [periodic.means_note(model, wave.through_period)] if is_averaged(model) else []
    return Page(model.name, rows, [" ".join([periodic.profile_note(model, wave), *wave.notes]), *means])


def wave_text(model: Model, wave: "Wave") -> Page:
    if isinstance(wave, PeriodicWave):
        return _periodic_wave_text(model, wave)
    units = Units(model)
    rows = [
        ("Speed", f"{with_error(wave.speed, wave.speed_error)} {units.speed}"),
        ("Positive", "yes" if wave.positive else "NO"),
    ]
    for end, densities in (("ahead", wave.ahead), ("behind", wave.behind)):
        rows += [
            (end.title(), behind(densities)),
            ("  tail", tail(wave, end, units)),
            ("  manifolds", manifolds(wave, end)),
        ]
    for name in model.compartments:
        rows.append((name, f"from {number(wave.min[name], 7)} to {number(wave.max[name], 7)}; {shape(wave, name)}"))
    rows.append(("Width", f"{number(wave.width)} ({units.length})"))
    if wave.sharp_edge is not None:
        rows.append(("Sharp edge", _listed([wave.sharp_edge])))
    if has_sides(model):
        rows.append(("Bearing", f"{wave.bearing:g} degrees from north, towards negative z"))
    if wave.switches:
        rows.append(("Switches", _listed(wave.switches)))
    rows.append(("Error", f"{number(wave.error, 1)} of each range; residual {number(wave.residual, 1)}"))
    return Page(model.name, rows, wave.notes)


def orbit_text(model: Model, orbit: "Orbit") -> Page:
    rows = [
        ("Speed", f"{number(orbit.speed, 7)} {Units(model).speed}"),
        ("Positive", "yes" if orbit.positive else "NO"),
    ]
    for name in model.compartments:
        course = "monotone" if orbit.monotone[name] else f"highest at z = {number(orbit.peak_at[name], 6)}"
        rows.append((name, f"from {number(orbit.min[name], 7)} to {number(orbit.max[name], 7)}; {course}"))
    rows += [(f"At z = {number(orbit.until, 6)}", state(orbit.final, 8))]
    if orbit.switches:
        rows.append(("Switches", _listed(orbit.switches)))
    return Page(model.name, [*rows, ("Error", f"{number(orbit.error, 1)} of each range")], orbit.notes)


def eigenvalues(spectrum: "Spectrum") -> list[str]:
    return [
        f"0 (a shift of the wave; computed as {number(value.real, 1)})"
        if value is spectrum.translation
        else f"{root(value)} (error {number(error, 1)})"
        for value, error in zip(spectrum.eigenvalues, spectrum.errors, strict=True)
        if value.imag >= 0
    ] or ["none outside the essential spectrum"]


def spectrum_text(model: Model, spectrum: "Spectrum") -> Page:
    units = Units(model)
    rows = [("Speed", f"{number(spectrum.speed, 7)} {units.speed}")]
    rows += [("" if k else "Eigenvalues", text) for k, text in enumerate(eigenvalues(spectrum))]
    rows.append(("Essential spectrum", f"reaches {number(spectrum.essential_edge)} {units.rate}"))
    if spectrum.weight:
        rows.append(("Weight ahead", f"{number(spectrum.weight)} {units.per_length}"))
    return Page(model.name, rows, [spectrum.verdict, *spectrum.notes])
