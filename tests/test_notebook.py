import dataclasses
import json
import os
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import synthetic
from matplotlib.figure import Figure

import epifront as ef

ATTACK = "<script>x</script>"
MODEL = ef.loads(synthetic.MODEL.to_toml().replace("Unnamed model", ATTACK))
SEIR = ef.loads(ef.load("seir").to_toml().replace("SEIR with standard incidence", ATTACK))
POINTS = synthetic.places(np.random.default_rng(0), 30)
TABLE = synthetic.table(POINTS, POINTS[:, 0] / 4 + np.sin(POINTS[:, 1]))
RESULTS = {
    "Equilibrium": lambda: ef.analyze(MODEL),
    "Decay rate": lambda: ef.linear_speed(MODEL),
    "pulled": lambda: ef.find_front(MODEL).fronts[0],
    "Width": lambda: ef.find_wave(MODEL),
    "Positive": lambda: ef.shoot_wave(MODEL, speed=5, start={"u": 0.01}, until=5),
    "Eigenvalues": lambda: ef.spectrum(MODEL),
    "Iteration": lambda: ef.bounds(MODEL, speed=5),
    "speed elasticity": lambda: ef.sensitivity(MODEL),
    "Sought": lambda: ef.threshold(SEIR, vary={"beta": (0.01, 1)}, where="R0=1"),
    "Transcritical": lambda: ef.bifurcation(MODEL, vary={"r": "-1:1:3"}),
    "Points": lambda: ef.sweep(MODEL, vary={"r": [1, 2]}, quantities="linear_speed").epifront,
    "Duration": lambda: ef.simulate(MODEL, size=100, until=5).epifront,
    "Arrival": lambda: ef.simulate(MODEL, size=(100, 100), until=5).epifront,
    "Plane": lambda: ef.observe(TABLE),
    "held out": lambda: ef.fit(MODEL, TABLE, free="D", method="speed", **synthetic.UNITS),
}


def test_a_model_shows_as_typeset_equations():
    page = MODEL._repr_html_()
    assert page.count("<mfrac>") == 2 and "&lt;script&gt;" in page and "<mi>D</mi></math>&nbsp;=&nbsp;8" in page


@pytest.mark.parametrize("words", RESULTS)
def test_a_result_shows_as_a_short_table_and_plots(words):
    result, axes = RESULTS[words](), Figure().subplots()
    page = result._repr_html_()
    assert words in page and "<script" not in page and 1 <= page.count("<tr>") <= 20
    assert result.plot(ax=axes) is axes and axes.has_data()


def test_the_first_plot_leaves_the_settings_that_a_backend_makes_as_it_loads(tmp_path):
    (tmp_path / "inline.py").write_text(
        "import matplotlib; from matplotlib.backends.backend_agg import FigureCanvas; matplotlib.interactive(True)"
    )
    script = "import epifront as ef, matplotlib as m; ef.linear_speed(ef.load('fisher-kpp')).plot()"
    environment = os.environ | {"MPLBACKEND": "module://inline"}
    subprocess.run(
        [sys.executable, "-c", f"{script}; assert m.is_interactive()"], cwd=tmp_path, env=environment, check=True
    )


def test_new_axes_come_from_pyplot_and_fields_stay_plain_data():
    linear = ef.linear_speed(MODEL)
    assert linear.plot() is plt.gca()
    assert json.loads(json.dumps(dataclasses.asdict(linear)))["speed"] == pytest.approx(4)
    plt.close("all")
