"""`save_map`: a run in the plane as GeoTIFF, a figure or a film, and any run's table of places."""

import json
from typing import TYPE_CHECKING

from epifront.errors import InputError
from epifront.extras import require
from epifront.files import FIGURE_SUFFIXES, PathLike, check_suffix, replacing
from epifront.tables.writing import write_table

if TYPE_CHECKING:
    import xarray as xr

RASTER_SUFFIXES = (".tif", ".tiff")
MAP_SUFFIXES = (*RASTER_SUFFIXES, *FIGURE_SUFFIXES, ".gif", ".csv")
_FILM_MILLISECONDS = 6000
_RASTER_TAGS = ("title", "arrival_level", "arrival_error", "field_error", "distortion", "trusted")


def save_map(run: "xr.Dataset", path: PathLike) -> None:
    """Write a run in the plane as a map.

    Parameters
    ----------
    run : xarray.Dataset
        From `simulate`, in the plane or on a map.
    path : str or path
        Its ending picks what is written:

        - .png, .svg, .pdf: the isochrones.
        - .gif: an animation.
        - .tif: on a map, a GeoTIFF whose bands are the arrival time, the peak and each compartment at the end.
        - .csv: the arrival times at the scenario's places.

    Examples
    --------
    >>> import epifront as ef
    >>> ef.save_map(ef.simulate("fisher-kpp", size=(40, 30), until=5), "isochrones.png")
    """
    places = json.loads(run.attrs.get("places", "[]"))
    suffix = check_map_output(path, run.attrs.get("geometry", "line"), bool(places))
    if suffix in RASTER_SUFFIXES:
        _write_geotiff(run, path)
    elif suffix == ".csv":
        _write_places(run, places, path)
    else:
        from epifront.present.map_figures import film, isochrones
        from epifront.present.style import save_figure, styled

        if suffix != ".gif":
            return save_figure(lambda: isochrones(run), path)
        with styled(), replacing(path) as scratch:
            first, *rest = film(run)
            each = min(max(_FILM_MILLISECONDS // len(rest), 40), 400)
            first.save(scratch, "GIF", save_all=True, append_images=rest, duration=[each] * len(rest) + [1500], loop=0)
    return None


def check_map_output(path: PathLike, geometry: str, has_places: bool) -> str:
    suffix = check_suffix(path, *MAP_SUFFIXES)
    if geometry not in ("plane", "map") and suffix != ".csv":
        raise InputError(
            f"cannot write {path}: that is for a run in the plane. Give --size LX,LY, or a name that ends in .nc."
        )
    if suffix in RASTER_SUFFIXES and geometry != "map":
        raise InputError(
            f"cannot write {path}: a GeoTIFF needs a scenario with a region. Give a name that ends in .nc."
        )
    if suffix == ".csv" and not has_places:
        raise InputError(f"cannot write {path}: the table is of named places. List some under [places] in a scenario.")
    return suffix


def _write_geotiff(run: "xr.Dataset", path: PathLike) -> None:
    require("geo", "writing a GeoTIFF")
    import rasterio

    from epifront.simulation.labels import compartments, named

    bands = [named(run, name) for name in ("arrival_time", "peak", *(f"final_{c}" for c in compartments(run)))]
    x, y = run["x"].values, run["y"].values
    hx, hy = (x[-1] - x[0]) / (len(x) - 1), (y[-1] - y[0]) / (len(y) - 1)
    profile = {"driver": "GTiff", "width": len(x), "height": len(y), "count": len(bands), "dtype": "float64"}
    profile |= {"crs": named(run, "crs").attrs["crs_wkt"], "nodata": float("nan"), "compress": "deflate"}
    transform = rasterio.Affine(hx, 0, x[0] - hx / 2, 0, -hy, y[-1] + hy / 2)
    # GDAL only logs some failed writes, so it writes to memory and the file is ours to write.
    with rasterio.MemoryFile() as memory:
        with memory.open(transform=transform, interleave="band", **profile) as raster:
            for number, band in enumerate(bands, start=1):
                raster.write(band.values[::-1], number)
                raster.set_band_description(number, str(band.name))
                raster.set_band_unit(number, band.attrs.get("units", ""))
                if "trusted" in band.attrs:
                    raster.update_tags(number, trusted=band.attrs["trusted"])
            raster.update_tags(**{key: run.attrs[key] for key in _RASTER_TAGS if key in run.attrs})
        with replacing(path) as scratch:
            scratch.write_bytes(memory.getbuffer())


def _write_places(run: "xr.Dataset", places: list[dict], path: PathLike) -> None:
    axes = ("longitude", "latitude") if run.attrs["geometry"] == "map" else "xy"[: len(places[0]["at"])]
    rows = ([place["name"], *place["at"], place["arrival"], place["arrival_error"]] for place in places)
    write_table(path, ["place", *axes, "arrival", "arrival_error"], rows)
