"""The upper and lower sequences around a wave's profile."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifront.errors import InputError, suggestion
from epifront.model.model import Model
from epifront.present.numbers import Units, number
from epifront.present.style import (
    BLUE,
    INK,
    RED,
    label_density,
    new_axes,
    new_figure,
    note_left_out,
    plain,
    shown_compartments,
)
from epifront.waves.bounds.result import Bounds, curves_of


def _draw(model: Model, bounds: Bounds, name: str, axes: Axes) -> None:
    index, (sequences, wave) = model.compartments.index(name), curves_of(bounds)
    z, last = sequences.z, max(sequences.history)
    for step, values in sequences.history.items():
        for side, (word, color) in enumerate((("upper", RED), ("lower", BLUE))):
            label = f"{word} function" if step == 0 else f"{word}, step {last}" if step == last else None
            dashes, strength = "--" if step == 0 else "-", 1.0 if label else 0.25
            axes.plot(
                z, values[side, index], dashes, color=color, alpha=strength, lw=1.4 if label else 0.9, label=label
            )
    shown = sequences.history[0][:, index]
    if wave is not None:
        axes.plot(z, wave[index], ":", color=INK, lw=2.2, label="computed profile")
        shown = np.vstack([np.minimum(shown, 2.5 * wave[index].max()), wave[index]])
    start = z[
        (
            np.ptp(sequences.history[0] / (np.ptp(sequences.history[0], axis=(0, 2))[:, None] + 1e-300), axis=0) > 1e-4
        ).any(axis=0)
    ].min(initial=z[-2])
    for count, failure in enumerate(f for f in bounds.failures if f.compartment == name):
        span = np.clip([failure.start, failure.end], z[0], z[-1])
        axes.axvspan(
            *span, color="#f0c040", alpha=0.35, lw=1.5, label="a condition fails" if count == 0 else "", zorder=0
        )
    start = min([start, *(max(z[0], f.worst - 0.1 * np.ptp(z)) for f in bounds.failures)])
    margin = 0.06 * (np.ptp(shown) or 1)
    axes.set(xlim=(start, z[-1]), ylim=(shown.min() - margin, shown.max() + margin))
    label_density(axes, name)


def _label(model: Model, bounds: Bounds, axes: Axes) -> None:
    units = Units(model)
    axes.set_xlabel(plain(f"z = x + ct ({units.length}), with c = {number(bounds.speed, 5)} {units.speed}"))


def plot_bounds(model: Model, bounds: Bounds, axes: Axes | None, compartment: str | None = None) -> Axes:
    name = model.infected[0] if compartment is None else compartment
    if name not in model.compartments:
        raise InputError(f"the model has no compartment '{name}'. {suggestion(name, model.compartments)}")
    axes = axes or new_axes()
    _draw(model, bounds, name, axes)
    _label(model, bounds, axes)
    axes.legend()
    return axes


def bounds_figure(model: Model, bounds: Bounds) -> Figure:
    names = shown_compartments(model)
    figure = new_figure((1.6 if len(names) == 1 else 0.8) + 1.7 * len(names))
    panels = figure.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        _draw(model, bounds, name, axes)
    _label(model, bounds, panels[-1])
    entries = {
        label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside right upper")
    note_left_out(figure, model, names)
    figure.align_ylabels()
    return figure
