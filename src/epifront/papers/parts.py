"""What the reproductions have in common: equilibria by position, and the usual panels."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from epifront.errors import InputError
from epifront.local.analysis import Equilibrium
from epifront.model.model import Model
from epifront.periodic.analysis import analyze
from epifront.present.bounds_text import failure_text, iteration_text
from epifront.present.numbers import number
from epifront.present.panels import Line, Panel
from epifront.present.style import BLUE, GREEN, INK, RED
from epifront.present.wave_figures import in_view
from epifront.waves.bounds.inequalities import Failure
from epifront.waves.bounds.result import Bounds
from epifront.waves.front import find_front
from epifront.waves.profile import Wave


def endemic(model: Model, count: int = 1) -> list[Equilibrium]:
    """By rising infection."""
    found = [equilibrium for equilibrium in analyze(model).equilibria if equilibrium.kind == "endemic"]
    if len(found) < count:
        raise InputError(
            f"it needs {count} endemic state{'s' if count > 1 else ''}, and these parameters have {len(found)}."
        )
    return found


def speed_of(model: Model) -> float:
    front = find_front(model)
    if front.speed is None or front.lower_bound:
        raise InputError(front.notes[0])
    return front.speed


def reproduction_number(model: Model) -> float:
    if (value := analyze(model).R0) is None:
        raise InputError("R0 has no meaning at these parameters.")
    return value


def on_side(model: Model, outbreak: bool) -> Model:
    """The model, if it is on the side of the threshold that a claim is about."""
    if ((threshold := reproduction_number(model)) > 1) != outbreak:
        raise InputError(f"it is about R0 {'>' if outbreak else '≤'} 1, and here R0 = {number(threshold)}.")
    return model


def hump(wave: Wave, name: str = "I") -> float:
    """How far the highest value lies above the state behind, as a share of it."""
    return wave.max[name] / wave.behind[name] - 1 if wave.behind and wave.behind[name] else np.inf


def has_hump(wave: Wave) -> bool:
    """One that a figure could show."""
    return hump(wave) > 1e-4


def shape_words(wave: Wave) -> str:
    if has_hump(wave):
        return f"a hump of {number(100 * hump(wave), 2)}%"
    return "monotone" if wave.monotone["I"] else f"monotone but for a ripple of {number(hump(wave), 1)}"


def wave_line(label: str, wave: Wave, name: str, style: str = "-") -> Line:
    return Line(label, wave.profile["z"].values[::2], wave.profile[name].values[::2], style)


def wave_panels(model: Model, wave: Wave, labels: Mapping[str, str]) -> list[Panel]:
    limits = {"xlim": in_view(model, wave.profile)}
    return [Panel("", "z = x + ct", label, [wave_line(label, wave, name)], limits) for name, label in labels.items()]


def snapshot_panel(title: str, run: xr.Dataset, name: str, times: Sequence[float], top: float | None = None) -> Panel:
    frames = [run[name].interp(t=time, method="cubic").values.clip(0) for time in times]
    styles = [":", "--", "-.", "-"][-len(times) :]
    lines = [Line(f"t = {t:g}", run["x"].values, y, s) for t, y, s in zip(times, frames, styles, strict=True)]
    return Panel(title, "x", name, lines, {"xlim": run["x"].values[[0, -1]]} | ({"ylim": (0, top)} if top else {}))


def course(label: str, run: xr.Dataset, name: str, style: str = "-") -> Line:
    """Over time, at the middle of the line."""
    return Line(label, run["t"].values, run[name].values[:, run.sizes["x"] // 2], style)


def bounds_panels(title: str, result: Bounds, names: Sequence[str], iterated: bool) -> list[Panel]:
    data, panels = result.profile.isel(z=slice(None, None, 3)), []
    z = data["z"].values
    for name in names:
        lines = [
            Line(side, z, data[f"{name}_{side}"].values, "--", color)
            for side, color in (("upper", RED), ("lower", BLUE))
        ]
        if iterated:
            lines += [
                Line("last iterates", z, data[f"{name}_{side}_last"].values, "-", GREEN) for side in ("upper", "lower")
            ]
            lines += [Line("profile", z, data[f"{name}_wave"].values, ":", INK)] if f"{name}_wave" in data else []
        for failure in (f for f in result.failures if f.compartment == name and f.condition == "inequality"):
            inside = (z >= failure.start) & (z <= failure.end)
            lines.append(
                Line(
                    "inequality fails",
                    z[inside][::4],
                    data[f"{name}_{failure.side}"].values[inside][::4],
                    ".",
                    "#e69f00",
                )
            )
        height = float(data[f"{name}_wave" if f"{name}_wave" in data else f"{name}_lower"].max())
        top = min(float(data[f"{name}_upper"].max()), np.inf if result.bounded else 4 * height)
        panels.append(
            Panel(title, "z = x + ct", name, lines, {"ylim": (-0.05 * top, 1.08 * top), "xlim": (z[0], z[-1])})
        )
    return panels


def failure_words(failures: Sequence[Failure]) -> str:
    return "; ".join(map(failure_text, failures[:3])) + ("; and more" if len(failures) > 3 else "")


def bounds_words(result: Bounds) -> str:
    return f"all conditions hold, and {iteration_text(result)}" if result.valid else failure_words(result.failures)
