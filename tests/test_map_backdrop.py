import numpy as np
import pytest
from matplotlib.figure import Figure

pytest.importorskip("pyproj")

from epifront.present.map_backdrop import Backdrop


def around(longitude, latitude):
    return Backdrop(f"+proj=laea +lon_0={longitude} +lat_0={latitude} +units=km +datum=WGS84", 300, 200)


def test_land_is_where_it_is_on_the_globe():
    iceland = around(-19, 65)
    rows, columns = iceland.land.shape
    assert iceland.land[rows // 2, columns // 2] and not iceland.land[[0, 0, -1, -1], [0, -1, 0, -1]].any()
    assert iceland.land.mean() * 600 * 400 == pytest.approx(103_000, rel=0.03)


def test_the_graticule_runs_across_the_antimeridian():
    around(180, 70).draw_graticule(axes := Figure().subplots())
    places = dict(zip((label.get_text() for label in axes.get_xticklabels()), axes.get_xticks(), strict=True))
    assert places["180°"] == pytest.approx(0, abs=1e-6)
    assert all(np.sign(place) == (1 if name.endswith("W") else -1) for name, place in places.items() if name != "180°")
    assert len(places) > 2 and "70°N" in [label.get_text() for label in axes.get_yticklabels()]
