"""`simulate`: the model on a line, a disc, the plane or a map, as an xarray Dataset."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from epifront.errors import InputError
from epifront.files import PathLike
from epifront.model.model import DEFAULT_BEARING, Expressions, bearing_of, facing, plain_toml
from epifront.simulation.checkpoints import Checkpoints
from epifront.simulation.dataset import labelled, run_dataset
from epifront.simulation.environment import Environment
from epifront.simulation.given.reading import by_compartment
from epifront.simulation.maps.description import scenario_dataset
from epifront.simulation.maps.environment import ScenarioEnvironment
from epifront.simulation.maps.preparation import prepare
from epifront.simulation.maps.scenario import Scenario
from epifront.simulation.options import check_options
from epifront.simulation.problem import Problem
from epifront.simulation.progress import Progress
from epifront.simulation.solving import solve
from epifront.sources import ModelSource, as_model


def simulate(
    model: ModelSource,
    *,
    size: float | tuple[float, ...] | None = None,
    until: float | None = None,
    initial: Any = None,
    history: Expressions | None = None,
    boundary: str | Mapping[str, str | float] | None = None,
    tolerance: float | None = None,
    radial: bool = False,
    spacing: float | None = None,
    snapshots: int | None = None,
    extinction: float | None = None,
    arrival: float | None = None,
    scenario: PathLike | Mapping[str, Any] | Scenario | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    bearing: float | None = None,
) -> xr.Dataset:
    """Solve du/dt = f(u) - div(flux) on a domain centred on 0.

    One `size` is a line, or with `radial` the diameter of a disc; two are a rectangle. `initial` and `history` give
    compartments as expressions in x and y (and, for the history, t <= 0), in place of those in the model's [initial].
    `boundary` is no-flux by default, or zero, or
    periodic; or by compartment a kind or a value to hold, as in {"S": "no-flux", "I": 0.3} or "S=no-flux,I=0.3".
    A line runs along `bearing`, in degrees clockwise from north; by default that is along x.
    `tolerance` is the error in the fields relative to each one's peak. What is left out follows from the model's
    own scales. `progress` is called with a description and the fraction done.

    `spacing` fixes the cells' width, `snapshots` the number kept after the start, `extinction` the
    density of infection below which it dies out, and `arrival` the density at which it counts as having arrived.
    On a line, arrival times come with `arrival` or with a scenario that places something.
    A run in the plane that is given a `checkpoint` folder goes on from where an earlier one like it stopped.

    `scenario` is a scenario file or its tables. It can describe a map or events on a line, and
    hold any of the options above.

    The result has a variable for each compartment. Its attributes include `front_speed` and `front_speed_error`
    (NaN without a front), the same for the `opposite_front_speed`, `field_error`, `converged` and `warnings`.
    With seasons or patches a speed is the mean over whole periods. A model in [next] runs by whole generations.
    """
    given: dict[str, Any] = {"size": size, "until": until, "initial": initial, "history": history, "boundary": boundary}
    given |= {"tolerance": tolerance, "radial": radial or None, "spacing": spacing, "snapshots": snapshots}
    given |= {"extinction": extinction, "arrival": arrival}
    model = facing(as_model(model), bearing)
    given, environment = {name: value for name, value in given.items() if value is not None}, Environment(model)
    if scenario is not None:
        environment, given = prepare(model, scenario, given)
    elif model.initial:
        given["initial"] = {**model.initial, **by_compartment(model, initial)}
    options = check_options(environment.model, has_sea=environment.masked, **given)
    if (bearing is not None or bearing_of(model) != DEFAULT_BEARING) and (options.sides or options.radial):
        raise InputError(
            "a bearing is the direction of a line, and a disc or the plane has them all. Leave out --bearing."
        )
    if checkpoint and not options.sides:
        raise InputError("checkpoints are for the plane and for maps. Give --size LX,LY, or leave out --checkpoint.")
    identity = [plain_toml(environment.model), environment.fingerprint, {k: v for k, v in vars(options).items() if v}]
    checkpoints = Checkpoints(checkpoint, json.dumps(identity, default=str))
    # The matrices are tiny, and threads only wait on each other.
    with threadpool_limits(1):
        solution = solve(Problem(environment, options), checkpoints, progress)
        if isinstance(environment, ScenarioEnvironment):
            run = scenario_dataset(environment, solution)
        else:
            run = run_dataset(solution, [])
    run.encoding |= {"checkpoint": checkpoints.folder, "resumed": checkpoints.resumed}
    return labelled(run)
