"""What a finished run says about which of its outputs can be trusted."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

# For an output that the grid was not refined for: an error that a figure would barely show.
TRUSTED_SHARE = 0.05
TRUSTED_SPEED = 0.01
# As a share of the duration.
TRUSTED_ARRIVAL = 0.01


def trust_record(run: "xr.Dataset") -> dict[str, Any]:
    """The verdicts, the errors behind them, and arrivals at places, under their keys in the JSON.

    Only the plane has errors for the area and the totals, and runs of older releases have no verdicts.
    """
    tables, numbers = (
        ("trusted", "accuracy", "total_errors", "places"),
        ("reached_error", "arrival_level", "arrival_error"),
    )
    record = {key: json.loads(run.attrs[key]) for key in tables if key in run.attrs}
    record |= {key: float(run.attrs[key]) for key in numbers if key in run.attrs}
    return record


def in_words(outputs: Iterable[str]) -> str:
    """As in "fields, arrival times and totals"."""
    *others, last = (output.replace("_", " ") for output in outputs)
    return f"{', '.join(others)} and {last}" if others else last
