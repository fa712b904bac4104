"""What the page offers to take away."""

import base64
import re
import tempfile
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from pprint import pformat
from typing import Any

import epifront as ef
from epifront.errors import InputError
from epifront.explorer import run_options
from epifront.local.kernel_shapes import may_drift
from epifront.model.editing import with_values_of
from epifront.model.model import bearing_of, entries_of
from epifront.present.findings import Findings
from epifront.present.periodic import kinds
from epifront.present.report import drawings
from epifront.present.style import save_figure
from epifront.waves.outline import edges_suffice, outline

_ENDINGS = {"model": ".toml", "python": ".py", "figures": ".zip", "report": ".html"}
_SCRIPT = """import matplotlib.pyplot as plt

import epifront as ef

model = ef.Model(
{entries})

run = ef.simulate(
    model,
{options})
run.epifront.plot()
"""
_ANALYSIS = """
analysis, linear, front = ef.analyze(model), ef.linear_speed(model{along}), ef.find_front(model{along})
print("R0", analysis.R0, "linear speed", linear.speed, "speed", front.speed, front.kind)
analysis.plot()
linear.plot()
if front.fronts:
    front.plot()
if front.acceleration:
    print(front.acceleration)
"""
_DRIFT = 'print("opposite speed", front.opposite_speed, "washed away", front.washed_away)\n'
_AVERAGED = 'print("averaged speed", front.averaged_speed, "growing seasons", analysis.growing_seasons)\n'


def download(model: ef.Model, request: Mapping[str, Any]) -> dict[str, str]:
    stem = "-".join(re.findall("[a-z0-9]+", model.name.lower()))[:50] or "model"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, stem + _ENDINGS[what := request["what"]])
        if what == "report":
            ef.report(model, path)
        elif what == "figures":
            _write_figures(model, run_options.plan(model, request).options, path)
        else:
            text = with_values_of(model, request["text"]) if what == "model" else _script(model, request)
            path.write_text(text, encoding="utf-8")
        return {"name": path.name, "data": base64.b64encode(path.read_bytes()).decode()}


def _script(model: ef.Model, request: Mapping[str, Any]) -> str:
    """A user's text enters it only as Python's own quoted strings."""

    def arguments(values: Mapping[str, Any]) -> str:
        given = {key: value for key, value in values.items() if value or value == 0}
        texts = {key: pformat(v, width=100, sort_dicts=False).replace("\n", "\n        ") for key, v in given.items()}
        return "".join(f"    {key}={text},\n" for key, text in texts.items())

    entries = entries_of(model) | {"descriptions": dict(model.descriptions)}
    script = _SCRIPT.format(entries=arguments(entries), options=arguments(run_options.plan(model, request).options))
    if _can_be_analysed(model):
        script += _ANALYSIS.format(along=f", bearing={bearing_of(model)!r}" if kinds.has_sides(model) else "")
        script += _DRIFT if may_drift(model) or kinds.is_lopsided(model) else ""
        script += _AVERAGED if kinds.is_averaged(model) else ""
    return script + "plt.show()\n"


def _can_be_analysed(model: ef.Model) -> bool:
    """A model that leaves its disease-free state to [initial] can only be simulated."""
    try:
        ef.linear_speed(model)
    except InputError:
        return False
    return True


def _write_figures(model: ef.Model, options: Mapping[str, Any], path: Path) -> None:
    findings, run = Findings(model), run_options.run_of(model, options)
    with suppress(ef.EpifrontError):
        findings.analysis, findings.linear = ef.analyze(model), ef.linear_speed(model)
        findings.front = ef.find_front(model)
        findings.wave = findings.front.wave
    if (front := findings.front) and kinds.is_outlined(model):
        findings.outline = findings.attempt("outline", lambda: outline(model, edges_suffice(model, front)))
    if "y" in run.dims:
        for ending in ("png", "svg"):
            ef.save_map(run, path.with_name(f"isochrones.{ending}"))
    else:
        findings.run = run
    for name, draw in drawings(findings).items():
        save_figure(draw, *(path.with_name(f"{name}.{ending}") for ending in ("png", "svg")))
    files = sorted(path.parent.iterdir())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, file.name)
