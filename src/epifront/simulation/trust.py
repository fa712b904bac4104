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
    """The verdicts, and the errors behind them, under their keys in the JSON.

    Only the plane has errors for the area and the totals, and runs of older releases have none of this.
    """
    record = {key: json.loads(run.attrs[key]) for key in ("trusted", "accuracy", "total_errors") if key in run.attrs}
    if "reached_error" in run.attrs:
        record["reached_error"] = float(run.attrs["reached_error"])
    return record


def in_words(outputs: Iterable[str]) -> str:
    """As in "fields, arrival times and totals"."""
    *others, last = (output.replace("_", " ") for output in outputs)
    return f"{', '.join(others)} and {last}" if others else last
