import base64
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from models import scalar, treatment

import epifront as ef
from epifront.present.numbers import with_error
from epifront.present.report import drawings
from epifront.present.study_text import sensitivity_text
from epifront.present.style import data_uri
from epifront.present.wave_figures import profile_figure


def written(tmp_path, model, **options):
    findings = ef.report(model, tmp_path / "report.html", **options)
    return findings, (tmp_path / "report.html").read_text(encoding="utf-8")


def headline(page):
    return re.search(r'class="headline">(.*?)<', page)[1]


def pictures(page):
    return [base64.b64decode(data).decode() for data in re.findall(r'src="data:image/svg\+xml;base64,(.*?)"', page)]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "delayed-sir")) for name in ef.builtin_models()]
)
def test_every_builtin_has_a_whole_self_contained_report(tmp_path, name):
    model = ef.load(name)
    findings, page = written(tmp_path, model)
    assert findings.failures == {}
    assert "spreads" in headline(page)
    sections = [page.index(f'id="{name}"') for name in ("answer", "sensitivity", "front", "model", "equilibria")]
    assert sections == sorted(sections)
    # Periodic ones have no spectrum, but their rates and the speed through any period. A bistable one has no edge.
    count = 8 if model.period else 5 if model.next else 7
    assert (
        len(pictures(page)) == page.count("src=") == count + bool(model.velocity) + bool(model.kernels or model.delays)
    )
    assert "could not be computed" not in page
    assert not re.search(r"<script|<link|href=|https?:|url\(", page)
    assert (
        abs(findings.run.front_speed - findings.front.speed)
        < findings.run.front_speed_error
        < 1e-3 * findings.front.speed
    )
    assert findings.spectrum is None if model.period or model.next else findings.spectrum.stable


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (ef.load("saturated-sirs").with_parameters(N=0.5), "The disease does not spread."),
        (treatment(r=0.15, k=0.3), "A small outbreak dies out, but a large one spreads, at 0.4344"),
        (treatment(r=0.1, k=0.2), "The disease spreads, at 0.4834"),
    ],
)
@pytest.mark.slow
def test_the_answer_comes_in_plain_words(tmp_path, model, words):
    findings, page = written(tmp_path, model)
    assert headline(page).startswith(words)
    assert findings.failures == {}


def test_a_part_that_fails_is_explained_and_the_rest_kept(tmp_path):
    findings, page = written(tmp_path, scalar("u*(1 + exp(-t)/2 - u)"), until=10)
    assert "could not be computed: [equations] u: this depends on t, and does not repeat" in page
    assert findings.run is not None and len(pictures(page)) >= 2
    findings, page = written(tmp_path, scalar("u + u^2"))
    assert "blow-up" in page
    assert findings.linear.speed == pytest.approx(2)


def test_users_text_stays_text_in_a_browser(tmp_path):
    attack = "</title><script>document.title='ran'</script>$\\frac{$ {{7*7}}"
    units = {"length": attack, "time": attack}
    texts = {"name": attack, "description": attack, "units": units, "descriptions": {"r_B": attack}}
    model = ef.Model({"_u": "r_B*_u*(1 - _u)"}, diffusion={"_u": 1}, parameters={"r_B": 1}, **texts)
    findings, page = written(tmp_path, model, until=20)
    assert findings.failures == {}
    assert "<script" not in page
    assert data_uri(drawings(findings)["sensitivity_figure"]())
    for picture in pictures(page):
        assert not any(element.tag.endswith("script") for element in ElementTree.fromstring(picture).iter())
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium is not installed")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync" + " --no-sandbox" * (os.geteuid() == 0)
    arguments = [
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        (tmp_path / "report.html").as_uri(),
    ]
    dom = subprocess.run([browser, *arguments], capture_output=True, text=True, timeout=90).stdout
    assert "<h1>&lt;/title&gt;&lt;script&gt;" in dom
    assert dom.count("<mfrac>") == 2


@pytest.mark.parametrize(
    ("value", "error", "text"), [(0.689892, 2.8e-4, "0.6899 ± 0.0003"), (2 / 3, 1e-15, "0.6666666667 ± 8e-10")]
)
def test_a_printed_error_covers_the_rounding(value, error, text):
    assert with_error(value, error) == text


def test_descriptions_the_start_and_latex_are_shown(tmp_path):
    described = {"parameters": {"beta1": 1}, "descriptions": {"beta1": "bites & stings"}}
    model = ef.Model({"u": "beta1*u*(1 - u)"}, diffusion={"u": 1}, initial={"u": "0.37*exp(-x^2)"}, **described)
    findings, page = written(tmp_path, model, until=20)
    slowing, _, mathematics = page.partition("<footer>")[0].partition('id="model"')
    assert "bites &amp; stings" in slowing and "bites &amp; stings" in mathematics
    assert "<mn>0.37</mn>" in mathematics and r"\beta_{1}\,u" in mathematics
    assert "bites & stings" in str(sensitivity_text(model, findings.sensitivity))
    (label,) = drawings(findings)["sensitivity_figure"]().axes[0].get_yticklabels()
    assert label.get_text() == "β₁: bites & stings"


@pytest.mark.parametrize(("wake", "columns"), [(1, 1), (30, 2)])
def test_a_front_heads_right_beside_any_long_wake_and_names_what_is_left_out(wake, columns):
    names, z = [f"u{k}" for k in range(12)], np.linspace(-20, 300, 3000)
    model = ef.Model(dict.fromkeys(names, "0"), infected=["u0"])
    pulse = ("z", np.exp(-z / wake) / (1 + np.exp(-3 * z)))
    profile = xr.Dataset(dict.fromkeys(names, pulse), {"z": z}, {"speed": 1.0, "width": 2.0})
    figure = profile_figure(model, profile)
    assert len(figure.axes) == 10 * columns and figure.get_supxlabel() == "Not drawn: u₉, u₁₀."
    behind, ahead = figure.axes[-1].get_xlim()
    assert -10 < ahead < 0 < behind <= 10
