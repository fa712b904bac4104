"""The whole reproduction, timed from outside with a cold and then a warm cache."""

import statistics
import tempfile
from pathlib import Path

from commands import EPIFRONT, IMPORTS, seconds

with tempfile.TemporaryDirectory() as scratch:
    imports = statistics.median(seconds(IMPORTS, Path(scratch)) for _ in range(3))
    for cache in ("cold", "warm"):
        taken = seconds([*EPIFRONT, "reproduce", "-o", str(Path(scratch, "papers"))], Path(scratch, "cache"))
        print(f"reproduce, {cache}: {taken:.0f} s ({taken / imports:.0f} x the imports, which take {imports:.2f} s)")
