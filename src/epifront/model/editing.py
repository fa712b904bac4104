"""Other values in a model file's text, with its comments and layout kept."""

import re

from epifront.model.document import read_tables
from epifront.model.model import Model


def with_values_of(model: Model, text: str) -> str:
    """`text` is a file of this model, but for the parameters' values."""
    (tables, origin), lines = read_tables(text, ""), text.split("\n")
    written = Model({"u": 0}, parameters={f"p{k}": v for k, v in enumerate(tables.get("parameters", {}).values())})
    for key, old, new in zip(
        tables.get("parameters", {}), written.parameters.values(), model.parameters.values(), strict=True
    ):
        if old == new:
            continue
        if not (line := origin.lines.get(("parameters", key))):
            return model.to_toml()
        lines[line - 1] = re.sub(r"(=\s*)[^#]*[^#\s]", rf"\g<1>{new!r}", lines[line - 1], count=1)
    return "\n".join(lines)
