"""The three problems. Each has hosts S and infected I, in formulas that Python and epifront both read."""

from dataclasses import dataclass

import numpy as np

FUNCTIONS = {"exp": np.exp, "sin": np.sin, "cos": np.cos}


@dataclass(frozen=True)
class Problem:
    """`capacity` is K in the rates.

    The `boundary` is "periodic", or a "coast", or so "far" that the hosts there stay at their `rest`.
    """

    sides: tuple[float, float]
    until: float
    rates: dict[str, str]
    diffusion: dict[str, float]
    start: dict[str, str]
    boundary: str
    capacity: str = "1"
    rest: float = 0.0

    def shape(self, spacing: float) -> tuple[int, int]:
        return round(self.sides[1] / spacing), round(self.sides[0] / spacing)

    def centres(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """x and y, by row and column."""
        axes = ((np.arange(n) - (n - 1) / 2) * side / n for side, n in zip(self.sides, shape[::-1], strict=True))
        return list(np.meshgrid(*axes))

    def field(self, formula: str, shape: tuple[int, ...]) -> np.ndarray:
        x, y = self.centres(shape)
        known = FUNCTIONS | {"x": x, "y": y}
        return eval(formula, known | {"K": eval(self.capacity, known)}) + np.zeros(shape)


_PLACES = zip(
    (-270, -250, -215, -130, -85, -60, 40, 75, 110, 200, 235, 270),
    (-170, 20, 185, -90, 95, -195, -30, 170, -160, 45, -110, 190),
    strict=True,
)
_SEEDS = " + ".join(f"0.1*exp(-((x - {x})**2 + (y - {y})**2)/30)" for x, y in _PLACES)

PROBLEMS = {
    # The model is treatment-sir. By the end the outbreak covers a quarter of the rectangle.
    "outbreak": Problem(
        (1800, 1350),
        720,
        {"S": "2.8 - 0.02*S - 0.001*S*I", "I": "0.001*S*I - 0.02*I - min(0.01*I, 1)"},
        {"S": 1, "I": 1},
        {"S": "140", "I": "20*exp(-((x + 330)**2 + (y - 100)**2)/100 - (x + y + 230)**2/400)"},
        "far",
        rest=140,
    ),
    # Hosts keep to their territories, on an island that infection crosses most of.
    "coast": Problem(
        (400, 300),
        108,
        {"S": "0.2*(K - S) - 2*S*I", "I": "2*S*I - I"},
        {"I": 1},
        {"S": "K", "I": "0.1*exp(-((x + 100)**2 + (y + 35)**2)/16)"},
        "coast",
        capacity="1 + 0.2*sin(x/13 + 1)*cos(y/17) + 0.1*sin((x + 2*y)/29)",
    ),
    # The endemic state is unstable. Fronts from twelve places soon meet, and leave waves everywhere.
    "wake": Problem(
        (640, 480),
        150,
        {"S": "S*(1 - S) - S*I/(S + 0.4)", "I": "2*S*I/(S + 0.4) - 0.6*I"},
        {"S": 1, "I": 1},
        {"S": "1", "I": _SEEDS},
        "periodic",
    ),
}


def shore(angle: np.ndarray) -> np.ndarray:
    """The island's radius, in half sides of its rectangle. It has bays and headlands of several sizes."""
    waves = ((2, 0.05, 1.0), (3, 0.07, 4.0), (5, 0.07, 0.5), (8, 0.04, 2.0), (13, 0.025, 5.0), (21, 0.012, 3.0))
    return 0.82 + sum(height * np.cos(count * angle + phase) for count, height, phase in waves)


def on_land(problem: Problem, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    east, north = 2 * x / problem.sides[0], 2 * y / problem.sides[1]
    return np.hypot(east, north) < shore(np.arctan2(north, east))


def coastline(problem: Problem) -> list[list[float]]:
    angles = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    return (shore(angles)[:, None] * np.c_[np.cos(angles), np.sin(angles)] * problem.sides / 2).tolist()
