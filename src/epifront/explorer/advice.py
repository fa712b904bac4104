"""The library's advice names Python's arguments. This puts the page's controls in their place."""

import re

from epifront.keywords import in_python

_IN_THE_SCRIPT = "in the saved Python script"
_PHRASES = {
    # The page has no such control, and the sentence has already given a remedy that it does have.
    ", or radial=True": "",
    ", or pass `disease_free`": "",
    ', or pass infected="I"': "",
    "give size=(LX, LY)": "choose Plane",
    "Use simulate size=(L, L)": "Choose Plane to simulate it",
    "Give `extinction`": "Fill in “Infection dies out below”",
    "`size` or region": "Size",
    "`size`": "Size",
    "`until`": "Until",
    "`bearing`": "Bearing",
    "`initial`": "[initial]",
    "`history`": "[history]",
}
_OTHER_ARGUMENT = re.compile(r"`[a-z_]+`|\btolerance=[\d.]*\d")


def on_the_page(advice: str) -> str:
    """Lines that are indented quote the user, and stay as they are."""
    return "\n".join(line if line.startswith(" ") else _reworded(line) for line in in_python(advice).split("\n"))


def _reworded(line: str) -> str:
    for phrase, replacement in _PHRASES.items():
        line = line.replace(phrase, replacement)
    return _OTHER_ARGUMENT.sub(lambda argument: f"{argument[0].strip('`')} ({_IN_THE_SCRIPT})", line)
