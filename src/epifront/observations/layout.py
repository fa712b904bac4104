"""What a user may say about a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epifront.errors import InputError, suggestion


@dataclass(frozen=True)
class Layout:
    """Columns are by name, and are found if left out."""

    time: str | None = None
    x: str | None = None
    y: str | None = None
    longitude: str | None = None
    latitude: str | None = None
    distance: str | None = None
    before_present: bool = False
    all_cases: bool = False
    reach: float | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    length_unit: str | None = None
    time_unit: str | None = None

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Layout":
        for name in options.keys() - vars(cls()).keys():
            raise InputError(f"a table has no option {name!r}. {suggestion(name, vars(cls()))}")
        layout = cls(**options)
        if layout.reach is not None and not (isinstance(layout.reach, int | float) and 0 < layout.reach < np.inf):
            raise InputError(f"--reach must be a positive distance, not {layout.reach!r}.")
        return layout
