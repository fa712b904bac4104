"""`reproduce`: the papers' figures, their data, and a page that sets each claim beside what is computed."""

import json
import os
from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from epifront.errors import EpifrontError, InputError, suggestion
from epifront.files import PathLike, check_writable, write_text
from epifront.papers import delayed, relapse, sirs, treatment
from epifront.papers.sheet import Paper, Sheet
from epifront.present.notebook import as_html
from epifront.present.pages import page_environment
from epifront.present.panels import panels_csv, panels_figure
from epifront.present.records import plain_data
from epifront.present.style import save_figure
from epifront.serial import serial_and_silent
from epifront.simulation.progress import Progress
from epifront.sources import load
from epifront.version import __version__

FORMAT_VERSION = 1
PAPERS = {
    "treatment-sir": treatment.PAPER,
    "relapse-seir": relapse.PAPER,
    "saturated-sirs": sirs.PAPER,
    "delayed-sir": delayed.PAPER,
}


def reproduce(
    folder: PathLike,
    *,
    paper: str | None = None,
    parameters: Mapping[str, float | str] | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Recompute the figures and the claims of the four papers.

    Parameters
    ----------
    folder : str or path
        Where to write index.html, results.json, and each figure as PDF, PNG and CSV.
    paper : {"treatment-sir", "relapse-seir", "saturated-sirs", "delayed-sir"}, optional
        By default all four, which takes about two minutes.
    parameters : dict, optional
        Values in place of that paper's own, except where a figure or a comparison sets the parameter itself.
    progress : callable, optional
        Called now and then with a description and the fraction done.

    Returns
    -------
    dict
        What results.json holds.

    Examples
    --------
    >>> import epifront as ef
    >>> results = ef.reproduce("papers", paper="relapse-seir")
    >>> "agrees" in [claim["verdict"] for claim in results["papers"][0]["claims"]]
    True
    """
    chosen, changes = _chosen(paper), dict(parameters or {})
    _check_changes(chosen, changes)
    root = _prepared(folder, chosen)
    steps, records = [name for name, entry in chosen.items() for _ in entry.sections], []
    equations = {}
    for name, entry in chosen.items():
        sheet = Sheet(changes, entry.restored)
        if entry.restored:
            equations[name] = [as_html(sheet.model(model)) for model in entry.models]
        for done, heading in enumerate(entry.sections, start=steps.index(name)):
            if progress:
                progress(f"{name}: {heading}", done / len(steps))
            _fill(sheet, entry, heading)
        records.append(_written(root, name, entry, sheet))
    record = {"format": "epifront reproduction", "format_version": FORMAT_VERSION, "epifront_version": __version__}
    record = plain_data(record | {"parameters": changes, "papers": records})
    write_text(root / "results.json", json.dumps(record, indent=1))
    page = page_environment().get_template("reproduction.html").render(record, equations=equations)
    write_text(root / "index.html", page)
    return record


def _chosen(paper: str | None) -> dict[str, Paper]:
    if paper is not None and paper not in PAPERS:
        raise InputError(f"there is no paper '{paper}'. {suggestion(paper, PAPERS)}")
    return {paper: PAPERS[paper]} if paper else PAPERS


def _check_changes(chosen: dict[str, Paper], changes: dict[str, float | str]) -> None:
    if changes and len(chosen) > 1:
        raise InputError(f"the papers have different parameters. Name the paper to change: {', '.join(PAPERS)}.")
    models = [load(name) for entry in chosen.values() for name in entry.models]
    for name, value in changes.items():
        next((model for model in models if name in model.parameters), models[0]).with_parameters({name: value})


def _prepared(folder: PathLike, chosen: dict[str, Paper]) -> Path:
    try:
        for name in chosen:
            Path(folder, name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {error.filename}: {error.strerror}. Give another path.") from None
    check_writable(Path(folder, "index.html"))
    return Path(folder)


def _fill(sheet: Sheet, paper: Paper, heading: str) -> None:
    """With a reader's parameters, a section's states or fronts may not exist. The rest is kept."""
    sheet.section = heading
    try:
        with serial_and_silent():
            paper.sections[heading](sheet)
    except EpifrontError as error:
        sheet.not_computed(f"{heading}: the rest", f"Left out: {error}")
    except (ArithmeticError, LookupError, ValueError):
        if not sheet.changes or os.environ.get("EPIFRONT_DEBUG"):
            raise
        sheet.not_computed(f"{heading}: the rest", "What it measures has no meaning at these parameters.")


def _written(root: Path, name: str, paper: Paper, sheet: Sheet) -> dict[str, Any]:
    figures = []
    for entry in sheet.figures:
        files = {kind: f"{name}/{entry.name}.{kind}" for kind in ("pdf", "png", "csv")}
        save_figure(partial(panels_figure, entry.panels), root / files["pdf"], root / files["png"])
        write_text(root / files["csv"], panels_csv(entry.panels))
        figures.append({"title": entry.title, "caption": entry.caption, "ours": entry.ours, "files": files})
    counts = dict(sorted(Counter(claim.verdict for claim in sheet.claims).items()))
    return {
        "name": name,
        "title": paper.title,
        "source": paper.source,
        "doi": paper.doi,
        "restored": paper.restored,
        "counts": counts,
        "claims": sheet.claims,
        "figures": figures,
    }


def summary(record: Mapping[str, Any], folder: PathLike) -> str:
    lines = []
    for paper in record["papers"]:
        counts = ", ".join(f"{verdict} {count}" for verdict, count in paper["counts"].items())
        lines.append(f"{paper['title']}: {counts}; {len(paper['figures'])} figures")
        if paper["restored"]:
            lines.append(f"  Every verdict rests on {paper['restored']}.")
        lines += [
            f"  {claim['verdict']}: {claim['claim']}"
            + (f" (rests on {claim['restored']})" if claim["restored"] else "")
            for claim in paper["claims"]
            if claim["verdict"] in ("differs", "changed")
        ]
    return "\n".join([*lines, "", f"The page is {Path(folder, 'index.html')}"])
