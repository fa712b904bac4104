"""The entries of a model file, or of a built-in model."""

from pathlib import Path
from typing import Any

from epifront.errors import suggestion
from epifront.model.catalogue import builtin_names, builtin_text
from epifront.model.document import comments, read_document, read_tables
from epifront.model.model import FORMAT_VERSION, TABLES
from epifront.model.origin import Origin

_TOP_LEVEL = ("format", "name", "description", "infected", *TABLES)
_SYNONYMS = dict.fromkeys(("advection", "drift", "wind", "flow"), "velocity")
_SYNONYMS |= dict.fromkeys(("seasons", "season", "periodic", "patches"), "period")
_SYNONYMS |= dict.fromkeys(("generations", "map", "difference", "update"), "next")
_SYNONYMS |= dict.fromkeys(("start", "init", "initial_conditions", "initial_values"), "initial")
_SYNONYMS |= dict.fromkeys(("taxis", "chemotaxis"), "cross_diffusion")


def toml_text(file: str) -> str:
    is_builtin = file in builtin_names() and not Path(file).is_file()
    return builtin_text(file) if is_builtin else read_document(file, "model", builtin_names())


def toml_entries(text: str, file: str) -> tuple[dict[str, Any], Origin]:
    tables, origin = read_tables(text, file)
    version = tables.pop("format", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        message = f"this release reads model formats 1 to {FORMAT_VERSION}, not {version!r}. Upgrade epifront."
        raise origin.error("", "format", message)
    if not {"equations", "next"} & tables.keys() and "model" in tables:
        raise origin.error("", "model", "this is a scenario, which only simulate takes. Give the model that it names.")
    for key in tables:
        if key not in _TOP_LEVEL:
            hint = f"Write [{_SYNONYMS[key]}]." if key in _SYNONYMS else suggestion(key, _TOP_LEVEL)
            raise origin.error("", key, f"a model file has no such entry. {hint}")
    for table, key in origin.lines:
        if table and key == "infected" and isinstance(tables[table].get(key), list):
            raise origin.error(table, key, "this entry has slipped into a table. Move it above the first [table].")
    parameters = tables.get("parameters")
    named = parameters if isinstance(parameters, dict) else {}
    described = {name: words for name, words in comments(text, origin, "parameters").items() if name in named}
    return tables | {"descriptions": described}, origin
