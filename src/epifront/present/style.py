"""The look of every figure, and figures as text that a page can embed."""

import base64
import io
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.rcsetup import cycler
from matplotlib.textpath import text_to_path
from matplotlib.transforms import offset_copy

from epifront.files import FIGURE_SUFFIXES, PathLike, check_suffix, replacing
from epifront.model.model import Model
from epifront.present.names import as_unicode, replace_names, symbol

# The palette of Okabe and Ito, which stays distinct with colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = PALETTE = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
GREY, INK = "#8a929b", "#1d2733"
# Pale enough to lie behind any line.
SEASON, PATCH = "#fdf0d2", "#e6e9ed"
REGIMES = {
    "no spread": "#d5d9de",
    "pulled": BLUE,
    "pushed": ORANGE,
    "bistable": GREEN,
    "retreating": PURPLE,
    "trailing": GREY,
    "unsteady": SKY,
    "accelerating": RED,
    "pinned": "#7a5c3e",
    "failed": INK,
}

_POINTS_PER_INCH, _BINS_IN_A_LOW_PANEL = 72, 4
_MOST_STACKED, _MOST_NAMED = 10, 12
# In inches. An embedded figure is no wider, so that its text can be read when it is shrunk to fit a phone.
_EMBEDDED_WIDTH = 6.8
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.7,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "epifront",
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def new_figure(height: float, width: float = 8.0) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def new_axes() -> Axes:
    """Through pyplot, so that they show in a notebook or a window."""
    import matplotlib.pyplot as plt

    # A notebook's backend changes settings as it loads, and the style's context would undo that.
    plt.draw_if_interactive()
    with styled():
        return plt.subplots(layout="constrained")[1]


def plain(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics or as a hidden label."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def typeset(text: str, names: Iterable[str] | None = None) -> str:
    """As `plain`, with Greek letters and subscripts in these `names`. By default the text is itself one name."""

    def lowered(name: str) -> str:
        # Matplotlib's mathematics is slow, so it serves only where Unicode has no such subscript.
        return as_unicode(name) or rf"{symbol(name).base}$_\mathregular{{{symbol(name).subscript}}}$"

    return replace_names(text, [text] if names is None else names, lowered, plain)


def label_density(axes: Axes, text: str, names: Iterable[str] | None = None) -> None:
    """A short name stands upright, since an I on its side reads as a dash."""
    is_short = len(text) < 4 or (text.isidentifier() and not symbol(text).is_word)
    axes.set_ylabel(typeset(text, names), rotation=0 if is_short else 90, labelpad=12, size=13 if is_short else 10)


def align_labels(figure: Figure, panels: Sequence[Axes]) -> None:
    """Of a finished stack of low panels. Matplotlib's own way measures every panel again for each, on every pass."""
    if len(panels) < 2:
        return
    font, widest = FontProperties(size=mpl.rcParams["ytick.labelsize"]), 0.0
    for axes in panels:
        # The ticks then stay as they are measured, whatever the layout.
        axes.locator_params("y", nbins=_BINS_IN_A_LOW_PANEL)
        ticks, (low, high) = axes.get_yticks(), axes.get_ylim()
        for tick, text in zip(ticks, axes.yaxis.get_major_formatter().format_ticks(list(ticks)), strict=True):
            if low <= tick <= high:
                widest = max(widest, text_to_path.get_text_width_height_descent(text, font, is_math_text(text))[0])
    for axes in panels:
        gap = widest + mpl.rcParams["ytick.major.size"] + mpl.rcParams["ytick.major.pad"] + axes.yaxis.labelpad
        axes.yaxis.set_label_coords(0, 0.5, offset_copy(axes.transAxes, figure, x=-gap, units="points"))


def shown_compartments(model: Model, most: int = len(PALETTE)) -> list[str]:
    """All of them, or where they are many, the first, the last and the infected."""
    ends = model.compartments[0], model.compartments[-1]
    chosen = sorted(model.compartments, key=lambda name: (name not in ends, name not in model.infected))[:most]
    return [name for name in model.compartments if name in chosen]


def stacked_compartments(model: Model) -> list[str]:
    """Those that get a panel each. They need no colour of their own, so there can be more."""
    return shown_compartments(model, _MOST_STACKED)


def stack_height(panels: int) -> float:
    """In inches: the more there are, the lower each is."""
    return 1.2 + 0.8 * panels


def left_out(model: Model, shown: Sequence[str]) -> str:
    """A sentence that names the other compartments, if there are any."""
    others = [name for name in model.compartments if name not in shown]
    more = f" and {len(others) - _MOST_NAMED} more" if len(others) > _MOST_NAMED else ""
    return f"Not drawn: {', '.join(others[:_MOST_NAMED])}{more}." if others else ""


def note_left_out(figure: Figure, model: Model, shown: Sequence[str]) -> None:
    if note := left_out(model, shown):
        figure.supxlabel(typeset(textwrap.fill(note, 90), model.compartments), fontsize=9)


def save_figure(draw: Callable[[], Figure], *paths: PathLike) -> None:
    with styled():
        figure = draw()
        for path in paths:
            with replacing(path) as scratch:
                figure.savefig(scratch, format=check_suffix(path, *FIGURE_SUFFIXES)[1:], dpi=200)
            figure.set_layout_engine("none")


def data_uri(figure: Figure) -> str:
    # Left to `savefig`, the layout would cost a whole drawing more. SVG is measured in points.
    if engine := figure.get_layout_engine():
        FigureCanvasSVG(figure)
        figure.set_figwidth(min(figure.get_figwidth(), _EMBEDDED_WIDTH))
        figure.set_dpi(_POINTS_PER_INCH)
        engine.execute(figure)
        with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
