"""The random epidemics with seasons or patches, and models in generations."""

import re
from itertools import count

from random_kernels import delay, kernel
from random_models import Draft, Epidemic

import epifront as ef
from epifront.model.model import with_entries


def repeating(draft: Draft, axis: str, period: float) -> str:
    """A factor of mean about 1."""
    angle = f"2*pi*{axis}/{period:.4g} - {draft.random.uniform(0, 6):.2f}"
    shape = draft.choose(**{f"smooth_in_{axis}": 3, f"jumps_in_{axis}": 2, f"two_harmonics_in_{axis}": 1})
    strength = draft.random.uniform(0.1, 1)
    if shape.startswith("smooth"):
        return f"1 + {strength:.2f}*cos({angle})"
    if shape.startswith("jumps"):
        window = f"step(cos({angle}) - {draft.random.uniform(0, 0.8):.2f})"
        return f"{1 + strength / 2:.2f} - {min(1.5 * strength, 1):.2f}*{window}"
    return f"exp({strength:.2f}*(cos({angle}) + 0.5*sin(2*({angle}))))"


def kernel_off_lattice(draft: Draft) -> str:
    """A lattice in a patchy habitat is refused, and one in generations has sites that never meet."""
    while "neighbours" in (text := kernel(draft)):
        draft.features.remove("lattice")
    return text


def generations_model(draft: Draft, name: str) -> ef.Model:
    size, growth = f"{draft.density:.3g}", f"{draft.between(1.3, 6):.3g}"
    period, definitions, factor = {}, {}, ""
    variation = draft.choose(uniform_generations=5, good_and_bad_years=2, generations_in_patches=2.5)
    if variation == "good_and_bad_years":
        period["t"] = int(draft.random.integers(2, 6))
        definitions["quality"], factor = (
            f"1 + {draft.random.uniform(0.1, 0.8):.2f}*cos(2*pi*t/{period['t']})",
            "*quality",
        )
    elif variation == "generations_in_patches":
        period["x"] = float(f"{draft.between(1, 20) * draft.length:.4g}")
        definitions["quality"], factor = repeating(draft, "x", period["x"]), "*quality"
    rate = f"{growth}{factor}"
    survival, strength = f"{draft.random.uniform(0.1, 0.7):.2f}", f"{draft.between(1, 20):.3g}"
    forms = {
        "beverton_holt": {"u": f"J({rate}*u/(1 + u/K))"},
        "ricker": {"u": f"J({rate}*u*exp(-u/K))"},
        "weak_allee_effect": {"u": f"J({rate}*u*(1 + {strength}*u/K)/(1 + {strength}*(u/K)^2))"},
        "strong_allee_effect": {"u": f"J((1.5 + {rate})*u^2/K/(1 + (u/K)^2))"},
        "two_life_stages": {"young": f"J({rate}*u/(1 + u/K))", "u": f"0.6*young + {survival}*u"},
        "seed_bank": {"u": f"J({rate}*(0.7*u + 0.3*u(t - 1))/(1 + u/K))"},
        "epidemic_in_steps": {
            "S": f"0.9*S*exp(-{rate}*J(u)/K) + 0.1*K",
            "u": f"0.9*S*(1 - exp(-{rate}*J(u)/K)) + {survival}*u",
        },
    }
    form = draft.choose(**dict(zip(forms, (2, 1.5, 2, 2, 1.5, 1, 3), strict=True)))
    return ef.Model(
        next=forms[form],
        infected="u",
        parameters={"K": float(size)},
        definitions=definitions,
        kernels={"J": kernel_off_lattice(draft)},
        period=period,
        name=name,
    )


def random_periodic_model(seed: int) -> tuple[ef.Model, set[str]]:
    """A model, and the names of its ingredients."""
    # A compartment that moves and is left after a fixed time can be driven below zero by its own equation.
    drafts = (Epidemic(1000 * (seed + 9000) + attempt) for attempt in count())
    draft, name = (
        next(d for d in drafts if "fixed infectious period" not in d.features),
        f"random periodic model {seed}",
    )
    model = draft.model(name)
    ingredient = draft.choose(seasons=9, patches=5, seasons_and_patches=1.5, generations=4.5)
    if ingredient == "generations":
        draft.features = {"generations"}
        return generations_model(draft, name), draft.features
    period, definitions = {}, dict(model.definitions)
    if "seasons" in ingredient:
        period["t"] = float(f"{draft.between(0.5, 12) * draft.time:.4g}")
        definitions["season"] = repeating(draft, "t", period["t"])
    if "patches" in ingredient:
        period["x"] = float(f"{draft.between(1, 20) * draft.length:.4g}")
        definitions["habitat"] = repeating(draft, "x", period["x"])
    tables = {"equations": dict(model.equations), "diffusion": dict(model.diffusion)}
    _combine(draft, tables)
    factors = [name for name in ("season", "habitat") if name in definitions]

    def transmission(found: re.Match) -> str:
        """The season is that at which the infection took place."""
        when = found[2] or ""
        return "*".join([found[1], *(name + when * (name == "season") for name in factors), f"S{when}"])

    pattern = r"(beta\d?)\*S(\(t - \([^()]*\)\))?"
    tables["equations"] = {key: re.sub(pattern, transmission, rate) for key, rate in tables["equations"].items()}
    if draft.demography == "recruitment" and draft.chance(0.3):
        draft.features.add("births that repeat")
        tables["equations"] = {
            key: rate.replace("mu*K", f"mu*K*{factors[0]}") for key, rate in tables["equations"].items()
        }
    if draft.chance(0.25):
        draft.features.add("movement that repeats")
        tables["diffusion"] = {key: f"{rate}*(0.3 + {factors[-1]})" for key, rate in tables["diffusion"].items()}
    return with_entries(model, period=period, definitions=definitions, **tables), draft.features


def _combine(draft: Epidemic, tables: dict) -> None:
    """Some also have drift, a kernel or a distributed delay."""
    is_free = not draft.features & {"fixed latency", "total as compartment"}
    other = draft.choose(nothing_else=6, wind=1.5 * is_free, contact=1.2 * is_free, distributed_latency=0.8 * is_free)
    equations = tables["equations"]
    if other == "wind":
        speed = draft.between(0.1, 1.5) * draft.length / draft.time
        tables["velocity"] = {name: f"{speed:.3g}" for name in draft.infected if name in tables["diffusion"]}
    elif other != "nothing_else":
        incidence = re.search(r"beta1?\*S\*(\w+)(?:[*/]\(1 \+ \w+\*\w+\))?(?:/N)?", equations["S"])
        if other == "contact":
            changed = re.sub(rf"\b{incidence[1]}\b", f"J({incidence[1]})", incidence[0])
            tables["kernels"] = {"J": kernel_off_lattice(draft)}
        else:
            changed, tables["delays"] = f"latent({incidence[0]})", {"latent": delay(draft)}
        for key, rate in equations.items():
            equations[key] = rate if key == "S" and other != "contact" else rate.replace(incidence[0], changed)
