import codecs

import pytest

import epifront as ef
from epifront.model import limits
from epifront.model.model import system_of

CLEAN = """name = "Test"
infected = ["I"]

[parameters]
"β" = 2.5e-3
shift = -1

[equations]
S = "1 - S - β*S*I^2"
I = "β*S*I^2 + shift*I"

[diffusion]
I = 1
"""


def load(tmp_path, content, **overrides):
    path = tmp_path / "model.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return ef.load(path, **overrides)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("-1", "−1").replace("2.5e-3", "2.5×10⁻³  # pasted"),
        CLEAN.replace('"β"', "β").replace(" = ", "\u00a0= "),
        CLEAN.replace('"Test"', "“Test”"),
        CLEAN.replace("1 - S - β*S*I^2", "1 − S − β×S·I²"),
    ],
    ids=range(11),
)
def test_saved_and_pasted_forms_read_as_the_clean_one(tmp_path, content):
    model, clean = load(tmp_path, content), load(tmp_path, CLEAN)
    assert (model.name, model.parameters, system_of(model).rates) == (
        clean.name,
        clean.parameters,
        system_of(clean).rates,
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("shift*I", "shfit*I", ["line 10", "[equations] I", "Did you mean 'shift'"]),
        ("shift*I", "2I", ["line 10", "2*I"]),
        ("I = 1", "I = -1", ["line 13", "[diffusion] I", "negative"]),
        ("shift = -1", "shift = 1/14", ["line 6", "[parameters] shift", "quotes"]),
        ("shift = -1", "shift = 0,5", ["line 6", "point"]),
        ("shift = -1", "shift = 1\nshift = 2", ["line 7", "twice"]),
        ("[diffusion]", "[difusion]", ["line 12", "Did you mean 'diffusion'"]),
        ('infected = ["I"]', "", ["infected", 'infected="I"']),
        ("shift = -1", 'infected = ["I"]', ["line 6", "above the first"]),
        ('name = "Test"', "format = 3", ["line 1", "Upgrade"]),
        ('name = "Test"', "name = " + "[" * 5000, ["limit"]),
        ('name = "Test"', "a" + ".a" * 50_000 + " = 1", ["limit"]),
        ('name = "Test"', "#" * limits.FILE_BYTES, ["limit"]),
    ],
    ids=range(13),
)
def test_errors_give_file_line_entry_and_remedy(tmp_path, old, new, words):
    with pytest.raises(ef.InputError, match=r"model\.toml") as error:
        load(tmp_path, CLEAN.replace(old, new))
    assert [word for word in words if word not in str(error.value)] == []


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(ef.InputError, match=r"line 5.*UTF-8"):
        load(tmp_path, CLEAN.encode("cp1253"))


def test_options_stand_in_for_entries(tmp_path):
    model = load(tmp_path, CLEAN.replace('infected = ["I"]', ""), infected="I", disease_free={"S": 1})
    assert (model.infected, dict(model.disease_free)) == (("I",), {"S": "1"})


@pytest.mark.parametrize("name", ef.builtin_models())
def test_a_written_model_reads_back_equal(tmp_path, name):
    assert load(tmp_path, ef.load(name).to_toml()) == ef.load(name)


def test_a_mistyped_builtin_is_named():
    with pytest.raises(ef.InputError, match="fox-rabies"):
        ef.load("fox_rabies")
