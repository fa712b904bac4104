"""Reading a model from a file or from the built-in collection."""

import os
from collections.abc import Sequence
from pathlib import Path

from epifront.errors import InputError, suggestion
from epifront.files import PathLike
from epifront.model.catalogue import builtin_names, builtin_text
from epifront.model.document import read_document, read_tables
from epifront.model.model import FORMAT_VERSION, TABLES, Expressions, Model

_TOP_LEVEL = ("format", "name", "description", "infected", *TABLES)


def load(source: PathLike, *, infected: Sequence[str] | str = (), disease_free: Expressions | None = None) -> Model:
    """Read a model file, or a built-in model by name. `infected` and `disease_free` stand in for its entries."""
    file = os.fspath(source)
    text = builtin_text(file) if file in builtin_names() and not Path(file).is_file() else _read(file)
    tables, origin = read_tables(text, file)
    version = tables.pop("format", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        message = f"this release reads model format {FORMAT_VERSION}, not {version!r}. Upgrade epifront."
        raise origin.error("", "format", message)
    if "equations" not in tables and "model" in tables:
        raise origin.error("", "model", "this is a scenario, which only simulate takes. Give the model that it names.")
    for key in tables:
        if key not in _TOP_LEVEL:
            raise origin.error("", key, f"a model file has no such entry. {suggestion(key, _TOP_LEVEL)}")
    for table, key in origin.lines:
        if table and key == "infected" and isinstance(tables[table].get(key), list):
            raise origin.error(table, key, "this entry has slipped into a table. Move it above the first [table].")
    if infected:
        tables["infected"], origin = infected, origin.without("infected")
    if disease_free:
        own = tables.get("disease_free")
        tables["disease_free"] = (own if isinstance(own, dict) else {}) | dict(disease_free)
        origin = origin.without("disease_free")
    tables.setdefault("name", Path(file).stem)
    return Model(**tables, _origin=origin)


def _read(file: str) -> str:
    text = read_document(file, "model", builtin_names())
    if text.lstrip().startswith("<"):
        raise InputError(f"{file}: this is XML, and this release reads TOML. 'epifront models seir' prints an example.")
    return text
