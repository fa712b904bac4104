"""A finished run as an xarray Dataset."""

import xarray as xr

from epifront.accessor import with_accessor
from epifront.model.model import Model
from epifront.model.provenance import provenance
from epifront.simulation.cf import with_cf_labels
from epifront.simulation.contents import RunContents, run_contents
from epifront.simulation.refinement import RefinedRun
from epifront.simulation.storage import FORMAT, FORMAT_VERSION

# Larger snapshots of the plane stay on disk.
_BYTES_IN_MEMORY = 64e6


def run_dataset(solution: RefinedRun, unresolved: list[str]) -> xr.Dataset:
    return dataset_of(solution.domain.problem.model, run_contents(solution, unresolved))


def dataset_of(model: Model, contents: RunContents) -> xr.Dataset:
    attributes = provenance(model, FORMAT, FORMAT_VERSION) | contents.attributes
    run = xr.Dataset(contents.variables, contents.coordinates, attributes)
    return run.load() if run.nbytes < _BYTES_IN_MEMORY else run


def labelled(run: xr.Dataset) -> xr.Dataset:
    """As users get it."""
    return with_accessor(with_cf_labels(run))
