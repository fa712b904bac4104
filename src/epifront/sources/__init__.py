"""`load`: a model from a file of our own, from SBML, or from the built-in collection."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from epifront.errors import InputError, ModelWarning, worded
from epifront.files import PathLike, marked_encoding
from epifront.model import entries, limits
from epifront.model.catalogue import builtin_names
from epifront.model.document import decode
from epifront.model.loading import toml_entries, toml_text
from epifront.model.model import Expressions, Model, model_from, origin_of, with_entries
from epifront.model.origin import Origin
from epifront.model.sbml.document import MOST_BYTES, is_xml, read_document
from epifront.model.tokens import ExpressionError, name_key

_SBML_SUFFIXES = (".xml", ".sbml")

# A model, a built-in one's name, or the path of its file.
ModelLike = Model | PathLike


def load(
    source: PathLike,
    *,
    infected: Sequence[str] | str = (),
    disease_free: Expressions | None = None,
    diffusion: Expressions | None = None,
) -> Model:
    """Read a model.

    Parameters
    ----------
    source : str or path
        A TOML or SBML file, or the name of a built-in model.
    infected : list of str, or str, optional
        The infected compartments, in place of the file's.
    disease_free : dict, optional
        Disease-free densities by compartment, where the equations leave them free.
    diffusion : dict, optional
        Rates to add or change. A number becomes a parameter, D_NAME.

    Returns
    -------
    Model

    Notes
    -----
    Whatever an SBML file loses is told in a `ModelWarning`.

    Examples
    --------
    >>> import epifront as ef
    >>> model = ef.load("fox-rabies", diffusion={"E": 5})
    >>> model.compartments, model.parameters["D_E"]
    (('S', 'E', 'I'), 5.0)
    """
    file = os.fspath(source)
    if data := sbml_bytes(file):
        model = _from_sbml(data, file, infected, dict(disease_free or {}), dict(diffusion or {}))
        for note in origin_of(model).notes:
            warnings.warn(worded(note), ModelWarning, stacklevel=2)
        return model
    _refuse_empty_xml(file)
    return _overridden(*toml_entries(toml_text(file), file), infected, disease_free, diffusion)


def loads(text: str) -> Model:
    """Read a model from the text of a model file.

    Parameters
    ----------
    text : str
        TOML, as `Model.to_toml` gives it.

    Returns
    -------
    Model

    Examples
    --------
    >>> import epifront as ef
    >>> model = ef.loads('''
    ... [equations]
    ... du/dt = "u*(1 - u) + 4*u_xx"
    ... ''')
    >>> round(ef.linear_speed(model).speed, 6)
    4.0
    """
    if not isinstance(text, str) or len(data := text.encode(errors="replace")) > limits.FILE_BYTES:
        raise InputError(f"a model file is text of at most {limits.FILE_BYTES:,} bytes. Give a shorter one.")
    tables, origin = toml_entries(decode(data, "the model"), "the model")
    return model_from(tables, origin)


def as_model(model: ModelLike) -> Model:
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"model must be a Model, a built-in name such as 'seir', or a file's path, not a {type(model).__name__}."
        )
    if isinstance(model, str) and "\n" in model:
        raise InputError("model is the text of a file, and not its name. Read it with loads(text).")
    return load(model)


def sbml_bytes(file: str) -> bytes | None:
    """None unless it is an XML file. Whatever else is wrong is said when it is read as TOML."""
    try:
        if file in builtin_names() or not Path(file).is_file():
            return None
        with Path(file).open("rb") as stream:
            return head + stream.read(MOST_BYTES) if is_xml(head := stream.read(400)) else None
    except (OSError, ValueError):
        return None


def _refuse_empty_xml(file: str) -> None:
    """It would pass for TOML with no entries."""
    path = Path(file)
    if path.suffix.lower() not in _SBML_SUFFIXES:
        return
    try:
        data = path.read_bytes() if path.is_file() and path.stat().st_size <= limits.FILE_BYTES else None
    except (OSError, ValueError):
        return
    if data is not None and not data.decode(marked_encoding(data), "replace").strip("\ufeff \t\r\n"):
        raise InputError(f"{file}: the file is empty, and holds no SBML. Download or export it again.")


def _overridden(
    tables: dict[str, Any],
    origin: Origin,
    infected: Any,
    disease_free: Expressions | None,
    diffusion: Expressions | None,
) -> Model:
    tables = {"name": Path(origin.file).stem} | tables
    if infected:
        tables["infected"], origin = infected, origin.without("infected")
    if disease_free:
        own = tables.get("disease_free")
        tables["disease_free"] = (own if isinstance(own, dict) else {}) | dict(disease_free)
        origin = origin.without("disease_free")
    model = model_from(tables, origin)
    if not diffusion:
        return model
    parameters, rates = (
        dict(model.parameters),
        entries.by_compartment("diffusion", diffusion, model.compartments, Origin()),
    )
    taken = set(map(name_key, (*model.compartments, *parameters, *model.definitions)))
    for name, text in rates.items():
        try:
            value, label = entries.constant(text), f"D_{name[:56]}"
        except ExpressionError:
            continue
        while name_key(label) in taken and model.diffusion.get(name) != label:
            label += "_"
        parameters[label], rates[name] = value, label
    return with_entries(
        model, parameters=parameters, diffusion={**model.diffusion, **rates}, origin=origin.without("diffusion")
    )


def _from_sbml(data: bytes, file: str, infected: Any, disease_free: dict[str, Any], diffusion: dict[str, Any]) -> Model:
    document, notes = read_document(data, file)
    from epifront.model.sbml.conversion import Conversion
    from epifront.sources.population import disease_free_entries
    from epifront.sources.totals import tracked_totals, with_totals_as_sums

    found = Conversion(document, file)
    (tables, origin), names = found.entries(), found.names
    notes += found.notes
    if not (equations := tables["equations"]):
        raise InputError(f"{file}: nothing in this model changes. It needs reactions or rate rules.")
    typed = infected.split(",") if isinstance(infected, str) and infected else list(infected)
    infected = [names.get(str(name).strip(), name) for name in typed] or found.likely_infected()
    if not typed and len(equations) > 1:
        if not infected:
            choices = ", ".join(list(equations)[:30])
            raise InputError(f"{file}: SBML does not say who is infected. Pass --infected with some of {choices}.")
        notes.append(
            f"By their names, the infected are taken to be {', '.join(infected)}, and any that infection "
            "passes through. If not, pass --infected."
        )
    given, rates = ({names.get(key, key): value for key, value in table.items()} for table in (disease_free, diffusion))
    model = _overridden(tables, origin, infected, given, rates)
    totals = tracked_totals(model, {name: start.number for name, start in found.starts.items()})
    model = with_totals_as_sums(model, totals, notes)
    starts = {name: start.formula.text for name, start in found.starts.items() if name in model.compartments}
    free = disease_free_entries(model, starts, totals, set(found.volumes), notes)
    return with_entries(
        model,
        disease_free=free | dict(model.disease_free),
        description=" ".join(["Converted from SBML.", *notes]),
        origin=replace(origin_of(model), notes=tuple(notes)),
    )
