import base64
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from models import scalar, treatment

import epifront as ef
from epifront.present.numbers import with_error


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
    assert page.index("headline") < page.index("<math") < page.index("<img")
    # Periodic ones have no spectrum, but their rates and the speed through any period. A bistable one has no edge.
    count = 9 if model.period else 6 if model.next else 8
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
    model = ef.Model({"_u": "_u*(1 - _u)"}, diffusion={"_u": 1}, name=attack, description=attack, units=units)
    findings, page = written(tmp_path, model, until=20)
    assert findings.failures == {}
    assert "<script" not in page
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
