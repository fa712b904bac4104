"""A run's snapshots as arrays for xarray, read from disk only when they are used."""

from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from epifront.arrays import Array
from epifront.simulation.plane.recording import PlaneRecording


class _Snapshots(BackendArray):
    def __init__(self, recording: PlaneRecording, compartment: int, habitat: Array | None) -> None:
        self.recording, self.compartment, self.habitat = recording, compartment, habitat
        self.shape, self.dtype = (len(recording.times), *recording.plan.grid.shape), np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def __reduce__(self) -> tuple[Any, ...]:
        return indexing.NumpyIndexingAdapter, (self._read((slice(None),) * 3),)

    def __deepcopy__(self, memo: Any) -> "_Snapshots":
        return self

    def _read(self, key: tuple[Any, ...]) -> Array:
        out = np.empty(np.broadcast_to(0.0, self.shape)[key].shape)
        for place, snapshot in np.ndenumerate(np.arange(self.shape[0])[key[0]]):
            field = self.recording.field(int(snapshot), self.compartment)
            out[place] = on_habitat(np.maximum(field, 0.0, out=field), self.habitat)[key[1:]]
        return out


def on_habitat(field: Array, habitat: Array | None) -> Array:
    if habitat is not None:
        field[~habitat] = np.nan
    return field


def lazy_snapshots(recording: PlaneRecording, habitat: Array | None) -> list[Any]:
    count = recording.problem.numerics.size
    return [indexing.LazilyIndexedArray(_Snapshots(recording, index, habitat)) for index in range(count)]
