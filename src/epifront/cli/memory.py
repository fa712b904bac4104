"""What each command advises when memory runs out. It names only options of its own."""

_ANY_COMMAND = "Close other programs, or use a model with fewer compartments."
_LIGHTER = {
    "report": "Give a smaller --size, a shorter --until or a looser --tolerance.",
    "simulate": "Give a smaller --size or region, a wider --spacing, fewer --snapshots or a looser --tolerance.",
    "sweep": "Give fewer --workers, fewer points in --vary or --samples, or for simulations a smaller --size.",
    "speed": "Leave out any --verify or --sensitivity, or use a model with fewer compartments.",
    "bifurcation": "Leave out any --fronts, or give a narrower range in --vary.",
    "threshold": "Give a narrower range in --vary, or use a model with fewer compartments.",
    "fit": "Try --method speed, or give the --scenario a smaller region or a wider spacing.",
    "observe": "Keep fewer rows with --only, or close other programs.",
    "reproduce": "Name one paper at a time, or close other programs.",
    "models": "Close other programs.",
}


def lighter(command: str) -> str:
    return _LIGHTER.get(command, _ANY_COMMAND)
