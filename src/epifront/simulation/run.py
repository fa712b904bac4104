"""`simulate`: the model on a line, a disc, the plane or a map, as an xarray Dataset."""

import json
import os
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
from epifront.simulation.given.reading import initial_entries
from epifront.simulation.maps.description import scenario_dataset
from epifront.simulation.maps.environment import ScenarioEnvironment
from epifront.simulation.maps.preparation import prepare
from epifront.simulation.maps.scenario import Scenario, model_and_scenario
from epifront.simulation.options import check_options
from epifront.simulation.problem import Problem
from epifront.simulation.progress import Progress
from epifront.simulation.solving import solve
from epifront.sources import ModelLike, as_model


def simulate(
    model: ModelLike,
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
    """Simulate an outbreak on a line, a disc, the plane or a map.

    The domain is centred on 0. What is left out follows from the model's own scales. A model in generations runs by
    whole generations.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file. A scenario that names its model
        can stand for it.
    size : float or pair of float, optional
        The length of a line, the diameter of a disc, or the sides of a rectangle. By default a line that grows with
        the outbreak.
    until : float, optional
        The end time. By default, on a line until the speed is known, and in the plane until the front nears the edge.
    initial : dict or xarray.Dataset, optional
        Densities at t = 0 by compartment, in place of those in the model's own start. Those left out are
        disease-free. By default a patch of infection is introduced. Each is one of these:

        - A number, or an expression in x and y.
        - A function of x, or in the plane of x and y. On a disc, x is the distance from the centre.
        - An array of evenly spaced values from one end of the domain to the other, or on a disc from its centre to its
          rim. In the plane it has a row for each y.
        - A DataArray, whose coordinates say where its values lie. So ``run.isel(t=-1)`` goes on from an earlier run.
    history : dict, optional
        Densities before t = 0, as expressions in x, y and t. By default the initial ones.
    boundary : str or dict, optional
        "no-flux" (the default), "zero" or "periodic"; or by compartment a kind or a value to hold, as in
        ``{"S": "no-flux", "I": 0.3}``.
    tolerance : float, optional
        The error allowed in the densities, relative to each one's peak. By default 1e-3.
    radial : bool, default False
        Simulate a round outbreak on a disc.
    spacing : float, optional
        The width of the cells. The grid is then not refined, and its error is still estimated.
    snapshots : int, optional
        How many states are kept after the start.
    extinction : float, optional
        The density of infection below which it dies out.
    arrival : float, optional
        The density at which infection counts as having arrived. A line has arrival times only with this or a scenario.
    scenario : str, path or dict, optional
        A scenario file or its entries: a map or events on a line, and any of the arguments above. Its `model` entry is
        not used.
    checkpoint : str or path, optional
        In the plane, a folder from which the same call goes on if it was stopped.
    progress : callable, optional
        Called now and then with a description and the fraction done.
    bearing : float, optional
        The direction of a line, in degrees clockwise from north. By default along x.

    Returns
    -------
    xarray.Dataset
        A variable for each compartment, and in the plane `arrival_time` and `peak`. Its attributes include
        `front_speed` and `front_speed_error` (NaN without a front, and means with seasons or patches), the same for the
        `opposite_front_speed`, `field_error`, `converged` and `warnings`. ``run.epifront.plot()`` draws it.

    Examples
    --------
    >>> import numpy as np
    >>> import epifront as ef
    >>> run = ef.simulate("fisher-kpp", size=120, until=20, initial={"u": lambda x: np.exp(-(x**2))})
    >>> run["u"].dims, bool(run.converged)
    (('t', 'x'), True)
    >>> later = ef.simulate("fisher-kpp", size=120, until=20, initial=run.isel(t=-1))
    >>> round(float(later["u"][-1].min()), 3)
    1.0
    """
    given: dict[str, Any] = {"size": size, "until": until, "initial": initial, "history": history, "boundary": boundary}
    given |= {"tolerance": tolerance, "radial": radial or None, "spacing": spacing, "snapshots": snapshots}
    given |= {"extinction": extinction, "arrival": arrival}
    if isinstance(model, str | os.PathLike):
        model, scenario = model_and_scenario(os.fspath(model), scenario)
    model = facing(as_model(model), bearing)
    given, environment = {name: value for name, value in given.items() if value is not None}, Environment(model)
    if scenario is not None:
        environment, given = prepare(model, scenario, given)
    elif model.initial:
        given["initial"] = {**model.initial, **initial_entries(model, initial)}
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
