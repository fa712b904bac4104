"""What the peers try: the quickest settings that a search found on either side of epifront's error."""

from serving import Job

# Searched: orders 4 to 8 on the island and 12 to 24 elsewhere, each stepper, grids and steps.
_DEVITO = {
    "outbreak": [(16, "merson", 3.1, 1600), (16, "merson", 2.85, 2000)],
    "coast": [(8, "rk4", 0.9, 750), (8, "rk4", 0.82, 900)],
    "wake": [(16, "merson", 1.45, 1200), (16, "merson", 1.3, 1600)],
}
# The quickest of these is found afresh, from a few steps of each.
DEVITO_LAYOUTS: list[Job] = [{"threads": 1}, {"threads": 2}, {"threads": 2, "blocks": [16, 512]}]

# The spectral Laplacian needs a torus, and on the wake it broke down with (5/3, 1500). Five points would need hours to
# reach epifront's error away from the coast, so those runs are far coarser.
_PY_PDE = {
    "outbreak": ("five-point", 3.0, 300, 1),
    "coast": ("five-point", 1.0, 420, 1),
    "wake": ("five-point", 1.5, 700, 1),
}


def devito(problem: str) -> list[Job]:
    names = "order", "stepper", "spacing", "steps"
    return [{"problem": problem} | dict(zip(names, one, strict=True)) for one in _DEVITO[problem]]


def py_pde(problem: str) -> Job:
    names = "stencil", "spacing", "steps", "threads"
    return {"problem": problem, "stepper": "runge-kutta"} | dict(zip(names, _PY_PDE[problem], strict=True))
