"""Study files as people type and save them, and their usual mistakes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sfem
from sfem.study.toml_text import parse_study

CLEAN = """seed = 1
title = "Träger"
[mesh]
file = "meshes/thin/new.vtu"
[variables]
p = { distribution = "normal", mean = 10, cov = 0.15 }
[fields.E]
distribution = "lognormal"
mean = 1000
cov = 0.2
correlation = { model = "squared-exponential", length = 4 }
expansion = { method = "kl", terms = 3 }
[[parts]]
element = "plane-stress"
E = "E"
nu = 0.3
thickness = 0.01
[[supports]]
at = { where = "x == 0" }
fix = ["ux", "uy"]
[[loads]]
at = { where = "x == 4" }
traction = ["p", 0]
[analysis]
type = "static"
[responses]
tip = { quantity = "ux", at = [4.0, 0.5] }
peak = { quantity = "von_mises", reduce = "max" }
[runs.a]
method = "monte-carlo"
samples = 16
sampler = "latin-hypercube"
"""


@pytest.fixture
def outcome(tmp_path):
    (tmp_path / "meshes" / "thin").mkdir(parents=True)
    sfem.rectangle((4, 1), (8, 2), cell="triangle").to_pyvista().save(tmp_path / "meshes" / "thin" / "new.vtu")

    def run(content):
        (tmp_path / "study.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        summary = sfem.run_study(tmp_path / "study.toml", tmp_path / "results", report=False).summary()
        return summary["title"], summary["runs"]["a"]["responses"], summary["warnings"][:-1]

    return run


def test_other_spellings_give_the_same_numbers(outcome):
    typed = CLEAN
    for clean, other in {
        '"plane-stress"': '"CST"',
        '"normal"': '"Gaussian"',
        '"lognormal"': "\u201cLog-Normal\u201d",
        '"monte-carlo"': '"Monte Carlo"',
        '"latin-hypercube"': '"LHS"',
        '"kl"': '"Karhunen-Loeve"',
        '"static"': '"Linear"',
        '["ux", "uy"]': '"UX, UY"',
        '"von_mises"': '"von Mises"',
        '"max"': '"MAX"',
        "seed = 1": 'seed = "1"',
        "samples = 16": 'samples = "1.6e1"',
        "mean = 1000": 'mean\u00a0= "1000"',
        "meshes/thin/new.vtu": "meshes\\thin\\new.vtu",
    }.items():
        assert clean in typed
        typed = typed.replace(clean, other)
    expected = outcome(CLEAN)[:2]
    assert outcome(typed)[:2] == expected
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        assert outcome(CLEAN.replace("\n", "\r\n").encode(encoding))[:2] == expected


@pytest.mark.parametrize(
    ("clean", "wrong", "message"),
    [
        ("nu = 0.3", "nu = 0,3", r"line 16.*`nu = 0,3`.*decimal point"),
        ("cov = 0.15", "cov = 0.15, lower = 0", "truncated"),
        ("nu = 0.3", "nu = .3", "digits on both sides"),
        ('E = "E"', "E = E", "need quotes"),
        ("nu = 0.3", "nu = 0.7", r"parts\[1\]: nu: Poisson's ratio must be"),
        ("thickness = 0.01", "thickness = 0", "must be above 0"),
        ('"x == 4"', '"x == 5"', "holds nowhere"),
        ('["p", 0]', '["p", 0, 1]', "has no uz"),
        ("peak = {", 'a = "b"\nb = "a"\npeak = {', "in a circle"),
        ("samples = 16", "samples = 1e14", "GB of memory"),
        ('file = "meshes/thin/new.vtu"', 'shape = "rectangle"\nsize = [1, 1]\ndivisions = [1e5, 1e5]', "at most"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(outcome, tmp_path, clean, wrong, message):
    with pytest.raises(sfem.InputError, match=rf"study\.toml: .*{message}"):
        outcome(CLEAN.replace(clean, wrong))
    assert not (tmp_path / "results").exists()


def test_a_normal_modulus_is_warned_of_with_its_chance():
    def warnings(**keys):
        model = sfem.Model(sfem.line(0, 1, 1), [sfem.RandomVariable("k", sfem.Normal(mean=2, std=0.8))])
        model.add(None, "rod", **keys)
        model.fix("line", "uy")
        model.fix("start", "ux")
        return model.problem().warnings

    assert f"probability of {stats.norm.cdf(-2.5):.2g}, k makes E negative" in warnings(E="k", A=1)[0]
    assert f"probability of {stats.norm.sf(3.75):.2g}, k makes A negative" in warnings(E=1, A="5 - k")[0]
    assert not warnings(E="exp(k)", A="k + 10")


@given(st.data())
def test_a_damaged_study_gives_only_our_own_errors(data):
    start, stop = sorted(data.draw(st.tuples(*[st.integers(0, len(CLEAN))] * 2)))
    text = CLEAN[:start] + data.draw(st.text("\"'\\[]{}=,.\n\u201ca1", max_size=4)) + CLEAN[stop:]
    try:
        assert isinstance(parse_study(text), dict)
    except sfem.InputError as error:
        assert "TOML" in str(error) or "double brackets" in str(error)


@pytest.mark.parametrize(
    ("title", "encoding", "is_garbled"),
    [
        ("Балка", "cp1251", True),
        ("Przęsło", "cp1250", True),
        ("Балка", "utf-8", False),
        ("Балка", "utf-16", False),
        ("Größe, 25 m² à 20°C", "cp1252", False),
    ],
)
def test_a_title_in_another_code_page_is_warned_of(tmp_path, title, encoding, is_garbled):
    text = f'title = "{title}"\n'
    text += '[variables]\na = { distribution = "normal", mean = 0, std = 1 }\n[responses]\ny = "a"\n'
    (study := tmp_path / "study.toml").write_bytes(text.encode(encoding))
    assert any("Save the study as UTF-8" in own for own in sfem.check_study(study).warnings) == is_garbled
