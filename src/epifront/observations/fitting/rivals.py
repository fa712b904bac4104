"""The model that a fit is compared with."""

from typing import Any

from epifront.errors import InputError
from epifront.local.scales import model_scales
from epifront.model.model import Model, bearing_of, facing
from epifront.observations.fitting.free import Free, read_free
from epifront.sources import as_model
from epifront.studies.answers import answers_of

DIFFUSION = "diffusion"


def read_rival(against: Any, names: Any, own: Free, on_map: bool) -> Free | None:
    """The user's own rival, checked before any work is done. None if there is none, or if it is plain diffusion."""
    if against is None or against == DIFFUSION:
        if names:
            raise InputError("--against-free names the parameters of a rival model. Give that with --against FILE.")
        if against and on_map:
            raise InputError(
                "a scenario is written for one model's compartments. Give --against a model that has them."
            )
        return None
    model = facing(as_model(against), bearing_of(own.model))
    if not (names := names or [name for name in own.names if name in model.parameters]):
        raise InputError("the rival has none of the free parameters. Name its own with --against-free.")
    try:
        return read_free(model, names)[0]
    except InputError as error:
        raise InputError(f"in the rival, with --against-free for {error}") from None


def diffusion_like(model: Model, speed: float, drifts: bool) -> Free:
    """Logistic growth with diffusion. Its speed and its width are both free, so it stands for any diffusive front."""
    rate = 1 / model_scales(answers_of(model).averaged).time
    parameters = {"D": speed**2 / (4 * rate), "r": rate} | ({"wx": 0.0, "wy": 0.0} if drifts else {})
    rival = Model(
        {"u": "r*u*(1 - u)"},
        parameters=parameters,
        diffusion={"u": "D"},
        velocity={"u": ["wx", "wy"]} if drifts else None,
        units=model.units,
        name=DIFFUSION,
    )
    return Free(facing(rival, bearing_of(model)), list(parameters))
