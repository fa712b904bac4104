"""The reference and the gallery, written into docs/generated from the package itself."""

import dataclasses
import inspect
from pathlib import Path

import matplotlib.pyplot as plt

import epifront as ef

# A picture shows the front itself, and not its long wake.
WIDTHS_AHEAD, WIDTHS_BEHIND = 2, 4


def reference_section(name):
    member = getattr(ef, name)
    if not inspect.isclass(member):
        return "Functions"
    return "Errors and warnings" if issubclass(member, Exception) else "Models and results"


def reference():
    sections = {"Functions": [], "Models and results": [], "Errors and warnings": []}
    for name in ef.__all__:
        if callable(getattr(ef, name)):
            sections[reference_section(name)].append(name)
    lines = ["Reference", "=========", "", "Every public name. :doc:`../python` shows how they fit together.", ""]
    lines += [".. currentmodule:: epifront", ""]
    for title, names in sections.items():
        lines += [title, "-" * len(title), "", ".. autosummary::", "   :toctree: api", "   :nosignatures:", ""]
        lines += [*(f"   {name}" for name in names), ""]
    return "\n".join(lines)


def reference_page(name):
    directive = "autoclass" if inspect.isclass(getattr(ef, name)) else "autofunction"
    return f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: epifront\n\n.. {directive}:: {name}\n"


def draw(model, profile, path):
    """Of a front that repeats, the shape at t = 0."""
    profile = profile.isel(t=0) if "t" in profile.dims else profile
    if width := profile.attrs.get("width"):
        profile = profile.sel(z=slice(-WIDTHS_AHEAD * width, WIDTHS_BEHIND * width))
    figure, axes = plt.subplots(figsize=(6, 2.8), layout="constrained")
    for name in model.compartments:
        peak = float(profile[name].max())
        style = "-" if name in model.infected else "--"
        axes.plot(-profile["z"], profile[name] / peak, style, label=f"{name} (peak {peak:.3g})")
    unit = f" ({model.units['length']})" if "length" in model.units else ""
    axes.set(xlabel=f"position{unit}; the front moves to the right", ylabel="share of peak", ylim=(0, 1.05))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=130)
    plt.close(figure)


def answer(model, front):
    if front.speed is None:
        return f"front: {front.kind}"
    units = f" {model.units['length']} per {model.units['time']}" if len(model.units) == 2 else ""
    return f"{front.kind} front, speed {front.speed:.4g}{units}"


def gallery(folder):
    lines = ["# Gallery of models", ""]
    lines += ["Each built-in model at its default values, with its front. Infected compartments are drawn solid."]
    lines += ["`epifront models NAME -o mine.toml` writes a model out for you to edit.", ""]
    for name, title in ef.builtin_models().items():
        model = ef.load(name)
        front = ef.find_front(model)
        lines += [f"## {name}", "", model.description, ""]
        lines += ["```{raw} html", f'<div class="model">{model._repr_html_()}</div>', "```", ""]
        lines += [f"**Result:** {answer(model, front)}.", ""]
        if front.speed is not None:
            draw(model, front.profile, folder / f"{name}.png")
            lines += [f"![{title}]({name}.png)", ""]
    return "\n".join(lines)


def write_pages(app, _config):
    folder = Path(app.srcdir, "generated")
    (folder / "api").mkdir(parents=True, exist_ok=True)
    (folder / "reference.rst").write_text(reference(), encoding="utf-8")
    for name in ef.__all__:
        if callable(getattr(ef, name)):
            (folder / "api" / f"epifront.{name}.rst").write_text(reference_page(name), encoding="utf-8")
    # Solving every model is slow, so a rebuild by hand keeps the gallery. `make docs` removes it first.
    if not (folder / "gallery.md").exists():
        (folder / "gallery.md").write_text(gallery(folder), encoding="utf-8")


def without_constructor(_app, _what, _name, member, *_):
    """Users never build a result."""
    return ("", None) if dataclasses.is_dataclass(member) else None


def setup(app):
    plt.switch_backend("agg")
    app.connect("autodoc-process-signature", without_constructor)
    app.connect("config-inited", write_pages)
