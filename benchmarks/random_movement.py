"""The random epidemics with more than diffusion: currents, wind, crowding and taxis."""

from itertools import count

from random_models import Epidemic

import epifront as ef
from epifront.model.model import with_entries


class Moving:
    """One ingredient is added to a draft. Hosts with a total as a compartment must all go on moving alike."""

    def __init__(self, draft: Epidemic, model: ef.Model) -> None:
        self.draft, self.diffusion, self.velocity, self.cross = draft, dict(model.diffusion), {}, {}
        self.names, self.sick = model.compartments, draft.infectious[0]
        self.hosts = [name for name in self.names if name in (*draft.hosts, "N")]
        self.carriers = [name for name in self.names if name not in self.hosts]
        apart = 0 if draft.move_alike else 1
        ingredient = draft.choose(
            current=2,
            wind_on_carriers=12 * bool(self.carriers),
            drifting_infected=3 * apart,
            drift_that_rises_with_density=1.5 * apart,
            crowding=3,
            sharp_edge=2 * (not self.carriers and len(draft.infectious) == 1),
            taxis=3 * apart,
            avoidance=1.5 * apart,
        )
        getattr(self, ingredient)()

    def speed(self, low: float, high: float) -> str:
        value = self.draft.between(low, high) * self.draft.random.choice([-1, 1])
        return f"{value * self.draft.length / self.draft.time:.3g}"

    def rate(self, low: float, high: float) -> str:
        return f"{self.draft.between(low, high) * self.draft.length**2 / self.draft.time:.3g}"

    def current(self) -> None:
        self.velocity = dict.fromkeys(self.names, self.speed(0.3, 10))

    def wind_on_carriers(self) -> None:
        self.velocity = dict.fromkeys(self.carriers, (self.speed(0.5, 50), self.speed(0.5, 5)))

    def drifting_infected(self) -> None:
        self.velocity[self.sick] = self.speed(0.3, 10)
        self.diffusion.setdefault(self.sick, self.rate(0.1, 5))

    def drift_that_rises_with_density(self) -> None:
        self.velocity[self.sick] = f"{self.speed(3, 30)}*{self.sick}/K"
        self.diffusion.setdefault(self.sick, self.rate(0.1, 5))

    def crowding(self) -> None:
        extra = f"{self.rate(3, 300)}*{self.sick}/K"
        for name in self.hosts if self.draft.move_alike else [self.sick]:
            self.diffusion[name] = f"{self.diffusion.get(name, self.rate(0.1, 1))} + {extra}"

    def sharp_edge(self) -> None:
        """Hosts that diffused much faster than the front would be used up ahead of it, and leave no steady one."""
        self.diffusion = dict.fromkeys(
            self.hosts if self.draft.move_alike else [self.sick], f"{self.rate(3, 30)}*{self.sick}/K"
        )

    def taxis(self) -> None:
        self.cross[f"{self.sick}.S"] = f"-{self.rate(1, 50)}*{self.sick}/K"
        self.diffusion.setdefault(self.sick, self.rate(0.1, 5))

    def avoidance(self) -> None:
        self.cross[f"S.{self.sick}"] = f"{self.rate(1, 50)}*S/K"
        self.diffusion.setdefault(self.sick, self.rate(0.1, 5))


def random_moving_model(seed: int) -> tuple[ef.Model, set[str]]:
    """A model, and the names of its ingredients."""
    # What leaves a fixed time after it entered does so where it entered, which drift would make negative.
    drafts = (Epidemic(1000 * (seed + 10) + attempt) for attempt in count())
    draft = next(d for d in drafts if not d.features & {"fixed infectious period", "fixed latency"})
    model = draft.model(f"random moving model {seed}")
    moving = Moving(draft, model)
    tables = {"diffusion": moving.diffusion, "velocity": moving.velocity, "cross_diffusion": moving.cross}
    return with_entries(model, **tables), draft.features
