"""The random epidemics with kernels and distributed delays, and renewal equations."""

import re
from itertools import count

from random_models import Draft, Epidemic

import epifront as ef
from epifront.model.model import with_entries


def kernel(draft: Draft) -> str:
    width = f"{draft.between(0.3, 4) * draft.length:.3g}"
    forms = {
        "gaussian": f"gaussian({width})",
        "laplace": f"laplace({width})",
        "flat_kernel": f"uniform({width})",
        "lattice": f"neighbours({width})",
        "kernel_as_a_formula": f"exp(-abs(x/{width})^{draft.between(1.2, 3):.2f})",
        "kernel_that_is_not_even": f"exp(-(x/{width} - {draft.between(0.05, 0.5):.2f})^2)",
    }
    weights = dict(zip(forms, (4, 3, 1.5, 0.7, 1, 1), strict=True))
    return forms[draft.choose(**weights)]


def delay(draft: Draft) -> str:
    mean, shape = draft.between(0.1, 2) * draft.time, draft.between(0.6, 12)
    forms = {
        "gamma": f"gamma({shape:.3g}, {mean / shape:.3g})",
        "flat_delay": f"uniform({mean / 2:.3g}, {1.5 * mean:.3g})",
        "lognormal": f"lognormal({mean:.3g}, {draft.between(0.2, 0.7):.2f})",
        "delay_as_a_formula": f"t*exp(-(t/{mean:.3g})^2)",
    }
    return forms[draft.choose(**dict(zip(forms, (5, 1.5, 1.5, 1), strict=True)))]


def renewal_model(draft: Draft, name: str) -> ef.Model:
    turnover = draft.between(0.005, 0.3) / draft.time if draft.chance(0.5) else 0.0
    crowding = (
        f"*(1 + {draft.between(1, 30) * draft.time / draft.density:.3g}*J(g(cases)))" if draft.chance(0.25) else ""
    )
    return ef.Model(
        {"S": f"{turnover:.3g}*(K - S) - cases" if turnover else "-cases"},
        definitions={"cases": f"R0*S/K*J(g(cases)){crowding}"},
        parameters={"R0": round(draft.between(1.2, 6), 2), "K": float(f"{draft.density:.3g}")},
        kernels={"J": kernel(draft)},
        delays={"g": delay(draft)},
        disease_free={} if turnover else {"S": "K"},
        infected="cases",
        name=name,
    )


def random_nonlocal_model(seed: int) -> tuple[ef.Model, set[str]]:
    """A model, and the names of its ingredients."""
    # A total as a compartment must move with its parts, and what leaves after a fixed time must not move at all.
    unsuited = {"fixed infectious period", "fixed latency", "total as compartment"}
    drafts = (Epidemic(1000 * (seed + 5000) + attempt) for attempt in count())
    draft, name = next(d for d in drafts if not d.features & unsuited), f"random nonlocal model {seed}"
    model, sick = draft.model(name), draft.infectious[0]
    ingredient = draft.choose(contact=4, dispersal=3, distributed_latency=3, latent_hosts_that_move=1.5, renewal=1.5)
    if ingredient == "renewal":
        draft.features = {"renewal"}
        return renewal_model(draft, name), draft.features
    equations, diffusion = dict(model.equations), dict(model.diffusion)
    # The first strain's incidence, as its equations have it.
    incidence = re.search(r"beta1?\*S\*(\w+)(?:[*/]\(1 \+ \w+\*\w+\))?(?:/N)?", equations["S"])
    carrier, tables = incidence[1], {"kernels": {"J": kernel(draft)}}
    if ingredient == "contact":
        distant = re.sub(rf"\b{carrier}\b", f"J({carrier})", incidence[0])
        equations = {key: rate.replace(incidence[0], distant) for key, rate in equations.items()}
        diffusion = {} if draft.chance(0.6) and len(draft.infectious) == 1 else diffusion
    elif ingredient == "dispersal":
        equations[carrier] += f" + {draft.between(0.3, 10) / draft.time:.3g}*(J({carrier}) - {carrier})"
        diffusion.pop(carrier, None)
    else:
        later = f"latent({incidence[0]})" if ingredient == "distributed_latency" else f"latent(J({incidence[0]}))"
        equations = {key: rate if key == "S" else rate.replace(incidence[0], later) for key, rate in equations.items()}
        tables = (tables if "J(" in later else {}) | {"delays": {"latent": delay(draft)}}
        diffusion.setdefault(sick, f"{draft.length**2 / draft.time:.3g}")
    return with_entries(model, equations=equations, diffusion=diffusion, **tables), draft.features
