"""What to beware of in a run on a map. Comparing two grids cannot show what both are too coarse to see."""

from collections.abc import Iterator

import numpy as np
import shapely
from rasterio import features
from scipy import ndimage

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.model.model import system_of
from epifront.model.scope import X, Y
from epifront.simulation.maps.formulas import LATITUDE, LONGITUDE
from epifront.simulation.maps.map_environment import MapEnvironment, nearest_cell
from epifront.simulation.maps.overlay import Overlay, placement, walkable_pieces
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.plane.recording import PlaneRecording
from epifront.simulation.problem import Problem

_CONTRAST = 10.0
# As a share of the area reached. Every ragged coast loses a few headlands, which its errors do show.
_NOTABLE_AREA = 0.05


def unresolved(environment: MapEnvironment, problem: Problem, recording: PlaneRecording) -> tuple[list[str], list[str]]:
    """What spoils every output, and what spoils only the arrival at a named place."""
    grid, everywhere, at_places = recording.plan.grid, list[str](), list[str]()
    if overlay := environment.geography.overlay(grid):
        cut_off = _cut_off(overlay, reached := np.isfinite(recording.arrival()))
        everywhere += _cut_necks(environment, overlay, reached, cut_off)
        at_places += _places_cut_off(environment, overlay, cut_off)
    for index in environment.patchy:
        everywhere += _hidden_barriers(environment, grid, index)
        everywhere += _narrow_strips(environment, grid, index, problem.scales.time)
    return everywhere, at_places


def _cut_off(overlay: Overlay, reached: Array) -> Array:
    """The cells on land that is one piece with what the front has reached, but that no path of cells leads to."""
    grid, pieces = overlay.grid, walkable_pieces(overlay.open_faces, slice(None), slice(None)) * overlay.centres
    infected = np.isin(pieces, pieces[reached & overlay.centres])
    if not infected.any() or not (apart := overlay.centres & ~infected).any():
        return np.zeros(grid.shape, dtype=bool)
    numbered = ((part, number) for number, part in enumerate(shapely.get_parts(overlay.area), start=1))
    lands = features.rasterize(numbered, out_shape=grid.shape, transform=placement(grid), dtype="int32")
    distances, nearest = ndimage.distance_transform_edt(~infected, return_indices=True)
    labels = np.unique(pieces[apart])
    # Each piece's cell that is closest to the rest, and the cell that faces it.
    closest = tuple(np.transpose(ndimage.minimum_position(distances, pieces, labels)))
    facing = nearest[0][closest], nearest[1][closest]
    return np.isin(pieces, labels[(lands[closest] == lands[facing]) & reached[facing]])


def _cut_necks(environment: MapEnvironment, overlay: Overlay, reached: Array, cut_off: Array) -> Iterator[str]:
    rows, columns = np.nonzero(cut_off)
    if len(rows) > _NOTABLE_AREA * np.count_nonzero(reached):
        where = environment.geography.where(
            overlay.grid.x[columns[len(rows) // 2]], overlay.grid.y[rows[len(rows) // 2]]
        )
        yield (
            f"A neck of land is narrower than a cell, so the front is kept from "
            f"{len(rows) / overlay.centres.sum():.0%} of the habitat that it could reach, as at {where}. The stated "
            "errors leave that out. Give a --spacing below the neck's width."
        )


def _places_cut_off(environment: MapEnvironment, overlay: Overlay, cut_off: Array) -> Iterator[str]:
    for name, (place, fault) in environment.places.items():
        if not fault and cut_off[nearest_cell(overlay.grid, overlay.centres, *place)]:
            yield (
                f"{name} lies beyond a neck of land narrower than a cell, so the front cannot reach it on this grid. "
                "Give a smaller --spacing."
            )


def _hidden_barriers(environment: MapEnvironment, grid: PlaneGrid, compartment: int) -> Iterator[str]:
    expression, model = (
        environment.written_out(environment.rate_formula(compartment).expression),
        environment.parsed.model,
    )
    rasters = {symbol: raster for symbol, raster in environment.rasters.items() if expression.has(symbol)}
    if not (rasters and environment.geography.projection):
        return
    place, inside = np.meshgrid(grid.x, grid.y), environment.inside(grid)
    given = list(model.parameters.values()), (*place, *environment.geography.projection.degrees(*place))
    rate = ArrayFunction([expression], (system_of(model).parameters, (X, Y, LONGITUDE, LATITUDE), list(rasters)))
    mean, *extremes = (
        rate.array(grid.shape, *given, [raster.on(grid, statistic) for raster in rasters.values()])[0]
        for statistic in ("average", "min", "max")
    )
    lowest, around = np.minimum(*extremes), ndimage.minimum_filter(np.where(inside, mean, np.inf), 3)
    if count := np.count_nonzero(inside & (lowest > 0) & (_CONTRAST * lowest < around)):
        yield (
            f"In {count:,} cells, the raster's diffusion of {model.compartments[compartment]} has far lower pixels "
            "than the cell's average, which is used. A barrier so narrow is lost, and the stated errors leave that "
            "out. Give a --spacing near the pixels' size, or draw it as an intervention."
        )


def _narrow_strips(environment: MapEnvironment, grid: PlaneGrid, compartment: int, time: float) -> Iterator[str]:
    """A strip narrower than a cell acts as a resistance alone. `time` is the model's own scale."""
    values = environment.values(grid, None)
    for act in environment.interventions:
        width = 2 * act.area.area / act.area.length
        if width >= grid.spacing or (within := environment.rate_within(act, grid, compartment, values)) is None:
            continue
        remedy = f"The stated errors leave that out; a --spacing below half its width of {width:.2g} would not."
        if (within > environment.rate(grid, compartment, values)).any():
            yield f"{act.name} speeds up movement but is narrower than a cell, so travel along it is lost. {remedy}"
        elif (lag := width**2 / (6 * within[within > 0].min(initial=np.inf))) > 0.02 * time:
            yield (
                f"{act.name} is narrower than a cell, so the time spent inside it is lost, and arrivals beyond it "
                f"may be early by up to {lag:.2g}. {remedy}"
            )
