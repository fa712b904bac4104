import csv
import json
from dataclasses import replace

import pytest

import epifront as ef
from epifront.papers.replication import PAPERS
from epifront.papers.sheet import Sheet
from epifront.serial import serial_and_silent

# By section: the number of claims that agree, and our values for those that do not, by a phrase of the claim.
# A claim that has no values is pinned by a part of its text.
EXPECTED = {
    "treatment-sir": {
        "Equilibria below the capacity": (9, {"R0′": [7]}),
        "Equilibria beyond the capacity": (9, {"E3, Figure 6": [22.8823129, 33.3676871]}),
        "The contracting rectangle": (1, {}),
        "Waves below c*": (4, {}),
        "Fronts from the disease-free state": (5, {"Formula (8)": [0.1400197], "manifolds at E0": [1, 3]}),
        "Is c* the minimal speed?": (0, {"c* is": [0.2828427, 0.4834118], "R0 < 1": [0.8235294, 0.4344056]}),
        "Fronts between endemic states": (3, {"manifolds at E2": [1, 3]}),
        "The question about Figure 8": (
            0,
            {"Figure 8": [0.028473, 0.029656, 0.029656], "separate": [0], "k throughout": [9.8939]},
        ),
        "A constant rate: Figure 9": (3, {"decay": [0.0316625]}),
        "A constant rate: Figure 10": (5, {"μ+": [0.0372281]}),
        "A constant rate: the front of an outbreak": (0, {"can only join": [0.2046797, 28.293114]}),
        "Left open: stability": (
            0,
            {
                "Figure 2": [0, 0.1159805],
                "Figure 3": [0, 0.0979895],
                "Figure 4": [1, -0.02],
                "Figure 5": [1, -3.236e-4],
                "Figure 6": [1, 0],
            }
            | {"Figure 7": [1, -6.1128e-4], "pushed": [1, -0.02], "bounded": [1, -0.02]},
        ),
        "Left open: the plane": (0, {"round outbreak": [0.47424, 0.47424]}),
    },
    "relapse-seir": {
        "Equilibria": (4, {}),
        "The front": (1, {"travelling wave": [0.0794628]}),
        "Diffusion": (5, {}),
        "The latent period": (3, {}),
        "Transmission": (3, {}),
        "Relapse": (3, {}),
        "Upper and lower solutions": (
            2,
            {
                "δ = 0.1": [0.048603, 0.054498],
                "(53)": [1],
                "as checked, at c = 0.0992747": "upper I = min(0.339375*exp(4.96373*z), 0.339375 + 0.0339375*exp(",
                # By hand, just behind the corner: beta exp(-mu tau) 1.1 I* + delta 1.11 R* - (mu + gamma) 1.1 I*.
                "Lemma 6": [0.14081],
                "Lemma 7": [0.0082014],
                "built by bounds": [1],
            },
        ),
    },
    "saturated-sirs": {
        "The examples": (2, {}),
        "Lyapunov functionals": (4, {}),
        "The front": (2, {"minimal": [0.3959798], "recovered": [0.3959798] * 2, "log": [0.3959798, 0.4746]}),
        "Beyond the theorem": (0, {"beyond": [1, 1]}),
        "Upper and lower solutions": (
            1,
            {
                "as checked, at c = 0.570305": "lower I = max(0, 0.601227 - 0.601227*exp(-0.0142576*z))",
                # By hand, where I* (1 - exp(-k z)) leaves zero: I* k (c + dI k).
                "lower functions": [0.0048936],
                "built by bounds": [1],
            },
        ),
    },
    "delayed-sir": {"Extinction and persistence": (3, {}), "Stability": (3, {}), "Fronts": (3, {})},
}


QUICK = ("Equilibria b", "Is c*", "The front", "The examples", "Extinction", "Fronts from")
SECTIONS = [
    pytest.param(paper, section, marks=[pytest.mark.slow] * (not section.startswith(QUICK)))
    for paper in EXPECTED
    for section in EXPECTED[paper]
]


@pytest.mark.parametrize(("paper", "section"), SECTIONS)
def test_printed_values_agree_and_ours_are_pinned_where_they_do_not(paper, section):
    sheet, (agreeing, others) = Sheet({}), EXPECTED[paper][section]
    with serial_and_silent():
        PAPERS[paper].sections[section](sheet)
    rest = [claim for claim in sheet.claims if claim.verdict != "agrees"]
    assert (len(sheet.claims) - len(rest), len(rest)) == (agreeing, len(others))
    for claim, (phrase, values) in zip(rest, others.items(), strict=True):
        assert phrase in claim.claim and claim.verdict in ("differs", "added")
        if isinstance(values, str):
            assert values in claim.computed
        else:
            assert values and claim.values[: len(values)] == pytest.approx(values, rel=2e-4)


def test_a_reader_can_change_a_parameter_and_keeps_what_still_exists(command, tmp_path):
    done = command("reproduce", "delayed-sir", "--set", "B=0.1", "-o", "out", "--json")
    record = json.loads(done.stdout)
    claims = {claim["claim"]: claim for claim in record["papers"][0]["claims"]}
    assert record == json.loads((tmp_path / "out" / "results.json").read_text())
    assert (claims["Example 1: the disease dies out"]["verdict"], record["format_version"]) == ("unchanged", 1)
    assert "here R0 = 0.5" in claims["Stability: the rest"]["why"]
    assert not {"agrees", "differs"} & record["papers"][0]["counts"].keys()
    assert "B = 0.1" in (tmp_path / "out" / "index.html").read_text(encoding="utf-8")
    files = record["papers"][0]["figures"][0]["files"]
    assert (tmp_path / "out" / files["pdf"]).read_bytes().startswith(b"%PDF")
    first = next(csv.DictReader((tmp_path / "out" / files["csv"]).read_text(encoding="utf-8").splitlines()))
    assert (first["label"], float(first["x"]), float(first["y"])) == ("S", 0, pytest.approx(1))


def test_a_reconstruction_is_shown_and_named_beside_each_verdict(tmp_path, monkeypatch):
    paper = PAPERS["delayed-sir"]
    first = dict([next(iter(paper.sections.items()))])
    monkeypatch.setitem(PAPERS, "delayed-sir", replace(paper, sections=first))
    claims = ef.reproduce(tmp_path, paper="delayed-sir")["papers"][0]["claims"]
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert [claim["printed"] for claim in claims] == [None, "yes", "yes"]
    assert page.count("<small>Rests on") == len(claims) and "printed" not in page.lower()
    assert ef.load("delayed-sir")._repr_html_() in page and "doi:10.1371/journal.pone.0021128" in page


def test_a_restored_formula_marks_only_the_claims_that_rest_on_it():
    sheet = Sheet({})
    with sheet.resting_on("our reading"):
        sheet.formula("restored", [1], [2])
    sheet.formula("legible", [1], [2])
    assert [(c.printed, c.restored) for c in sheet.claims] == [(None, "our reading"), ("1 by its formula", None)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"paper": "relapse"}, "Did you mean 'relapse-seir'"),
        ({"parameters": {"tau": 1}}, "Name the paper"),
        ({"paper": "relapse-seir", "parameters": {"taw": 1}}, "Did you mean 'tau'"),
    ],
)
def test_a_wrong_request_writes_nothing(tmp_path, options, words):
    with pytest.raises(ef.InputError, match=words):
        ef.reproduce(tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())
