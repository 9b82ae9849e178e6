"""FOSM, FORM and SORM."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import sfem
from sfem import Lognormal, Normal
from sfem_inference import Empirical, MaximumEntropy
from support import DATA, standard_normals

tail = stats.norm.sf
QUADRATIC = {"X1": Normal(mean=1, std=0.5), "X2": Normal(mean=1, std=0.5)}, "4 - X1**2 - X2"
EXPONENTIAL = {"X1": Normal(mean=1, std=0.4), "X2": sfem.Exponential(mean=0.2)}, "X1 - X2"


def points(result):
    return np.array(sorted(np.round(list(result.realisations.values()), 4).tolist()))


def test_fosm_depends_on_where_it_linearises(ask):
    at_mean, elsewhere = ask(*QUADRATIC, "fosm"), ask(*QUADRATIC, "fosm", at={"X1": 2, "X2": 2})
    assert (at_mean.beta, at_mean.pf) == pytest.approx((1.788854, 0.0368191), abs=1e-6)
    assert (elsewhere.beta, elsewhere.pf) == pytest.approx((1.455214, 0.0728050), abs=1e-6)
    assert at_mean.interval is None
    assert "not linear" in at_mean.warnings[0]


def test_fosm_uses_only_two_moments(ask):
    inputs = [sfem.RandomVariable("R", Lognormal(mean=5, std=1)), sfem.RandomVariable("S", sfem.Gumbel(mean=2, std=1))]
    result = ask(sfem.Problem({}, inputs, correlations={("R", "S"): 0.5}), "R - S", "fosm")
    assert result.beta == pytest.approx(3.0)
    assert "every input for normal" in result.warnings[0]
    assert ask(2, "3 - U1 * U2", "fosm").pf is None


@pytest.mark.parametrize(
    ("question", "beta", "u", "breitung", "exact"),
    [
        (QUADRATIC, 1.404790, (1.345963, 0.402265), 0.081396, 0.0818808),
        (EXPONENTIAL, 1.858291, (-1.42097, 1.19754), 0.038902, 0.0406356),
        ((2, "3 - U1 + 0.1 * U2**2"), 3, (3, 0), 1.06719e-3, 1.04360e-3),
        ((2, "3 - U1 - U2"), 2.121320, (1.5, 1.5), 0.01694743, 0.01694743),
    ],
)
def test_worked_examples(ask, question, beta, u, breitung, exact):
    form, sorm = ask(*question, "form"), ask(*question, "sorm")
    assert (form.beta, form.pf) == pytest.approx((beta, tail(beta)), abs=1e-6)
    assert form.realisations["design_point"] == pytest.approx(u, abs=2e-5)
    assert sorm.pf == pytest.approx(breitung, rel=3e-5)
    for formula in ("hohenbichler", "tvedt"):
        assert ask(*question, "sorm", formula=formula).pf == sorm.details[formula] == pytest.approx(exact, rel=0.025)


def test_the_design_point_in_physical_terms(ask):
    (point,) = ask(*EXPONENTIAL, "form").details["design_points"]
    assert point["variables"] == pytest.approx({"X1": 0.43161, "X2": 0.43161}, abs=1e-5)


def test_lognormal_examples(ask):
    difference = {"R": Lognormal(mean=2, std=0.2), "S": Normal(mean=1, std=0.15)}
    product = {"Y": Lognormal(mean=38, std=3.8), "Z": Normal(mean=54, std=2.7)}
    assert ask(difference, "R - S", "form").beta == pytest.approx(4.363335, abs=1e-6)
    assert ask(product, "Y * Z - 1140", "form").beta == pytest.approx(5.150785, abs=1e-6)


@pytest.mark.parametrize("method", ["form", "sorm", "fosm"])
def test_a_mean_that_already_fails(ask, method):
    result = ask({"R": Normal(mean=4, std=0.6), "S": Normal(mean=5, std=0.8)}, "R - S", method)
    assert (result.beta, result.pf) == pytest.approx((-1, 0.841345), abs=1e-6)


def test_a_flat_start_and_two_design_points(ask, black_box):
    for result in (ask(2, "3 - U1 * U2", "form"), ask(black_box(2, lambda u: 3 - u[0] * u[1]), None, "form")):
        assert points(result) == pytest.approx(1.73205 * np.array([[-1, -1], [1, 1]]), abs=2e-4)
        assert (result.beta, result.pf) == pytest.approx((2.44949, 2 * tail(6**0.5)), rel=1e-5)
        assert "2 design points" in result.warnings[0]
    assert ask(2, "3 - U1 * U2", "sorm", formula="tvedt").pf == pytest.approx(9.8193e-3, rel=0.03)


@pytest.mark.parametrize("size", [2, 60])
def test_a_saddle_is_no_design_point(ask, size):
    result = ask(size, "3 - U1 - 0.25 * U2**2", "form", starts=0)
    assert points(result)[:, :2] == pytest.approx(np.array([[2, -2], [2, 2]]), abs=2e-4)


@pytest.mark.parametrize("method", ["form", "sorm", "importance-sampling", "line-sampling"])
def test_impossible_failure_gives_no_probability(ask, method):
    result = ask(2, "1 + (U1 - 1)**2 + U2**2", method)
    assert (result.converged, result.pf, result.beta) == (False, None, None)
    assert "No design point" in result.warnings[0]


@pytest.mark.parametrize(("force", "length"), [(1, 1), (1e-6, 1e3), (1e3, 1e-3)])
def test_units_do_not_matter(ask, force, length):
    modulus = sfem.RandomVariable("E", Lognormal(mean=2.1e11 * force / length**2, cov=0.1))
    inertia = sfem.RandomVariable("I", Lognormal(mean=4e-5 * length**4, cov=0.15))
    problem = sfem.FunctionProblem(
        lambda **v: 0.02 * length - 9e4 * force * length**3 / (v["E"] * v["I"]), [modulus, inertia]
    )
    assert ask(problem, None, "form").beta == pytest.approx(3.388502, abs=1e-6)


def test_idle_variables_have_no_importance(ask):
    idle = {f"V{k}": (Lognormal if k % 2 else sfem.Gumbel)(mean=k + 1, cov=0.2) for k in range(7)}
    result = ask({"U1": Normal(mean=0, std=1), **idle}, "3 - U1", "form")
    assert result.beta == pytest.approx(3)
    assert result.details["importance"] == {"U1": 1} | dict.fromkeys(idle, 0)


def test_a_corner_inside_a_black_box(ask, black_box):
    result = ask(black_box(3, lambda u: np.maximum(2 - u[0], 3 * (2.5 - u[1]))), None, "form")
    assert result.realisations["design_point"] == pytest.approx([2, 2.5, 0], abs=1e-4)
    assert result.pf == pytest.approx(tail(2) * tail(2.5), rel=1e-4)


def test_strong_curvature_is_warned_of(ask):
    assert "strongly curved" in ask(2, "2 - U2 + 256 * U1**4", "form").warnings[0]
    assert not ask(2, "3 - U1 + 0.01 * U2**2", "form").warnings


@pytest.mark.parametrize("entry", json.loads((DATA / "reliability_problems.json").read_text()), ids=lambda e: e["id"])
def test_the_nearest_design_point_of_the_reference_problems(ask, entry):
    families = {"normal": Normal, "lognormal": Lognormal, "uniform": sfem.Uniform}
    inputs = {
        table.pop("name"): families[table.pop("distribution")](**table) for table in map(dict, entry["variables"])
    }
    assert ask(inputs, entry["limit_state"], "form").beta == pytest.approx(entry["beta"], abs=1e-4)


@pytest.mark.parametrize("shift", [0, -6])
def test_sensitivities_match_a_new_search(ask, shift):
    families = {"R": Lognormal, "S": sfem.Gumbel, "A": Normal, "B": Normal, "W": sfem.Weibull}
    moments = {"R": (10, 1), "S": (3, 0.6), "A": (1, 0.3), "B": (1, 0.4), "W": (2, 0.3)}

    def form(moments):
        inputs = [sfem.RandomVariable(n, families[n](mean=m, std=s)) for n, (m, s) in moments.items()]
        return ask(
            sfem.Problem({}, inputs, correlations={("A", "B"): 0.6}), f"R + W - S - A * B * 2 + {shift} - 2", "form"
        )

    result = form(moments)
    for name, own in moments.items():
        for key, step in (("mean", (1e-3, 0)), ("std", (0, 1e-3))):
            up, down = (form(moments | {name: np.add(own, np.multiply(sign, step))}).beta for sign in (1, -1))
            assert result.details["sensitivities"][name][key] == pytest.approx((up - down) / 2e-3, abs=5e-4)


def test_importance_of_correlated_variables_does_not_depend_on_their_order(ask):
    for names in ("AB", "BA"):
        result = ask(sfem.Problem({}, standard_normals(*names), correlations={("A", "B"): 0.7}), "9 - A - 2*B", "form")
        assert result.details["importance"] == pytest.approx({"A": 0.2, "B": 0.8})


def test_sorm_in_high_dimension_needs_few_gradients(ask):
    size, names = 1000, [f"U{index}" for index in range(1000)]
    curvatures = np.r_[0, 0.1, -0.08, np.full(size - 3, 4e-4)]
    problem = sfem.FunctionProblem(
        lambda **u: 4 - u["U0"] + curvatures @ np.array(list(u.values())) ** 2 / 2,
        standard_normals(*names),
        gradient=lambda **u: {name: k * u[name] - (name == "U0") for name, k in zip(names, curvatures, strict=True)},
    )
    result = ask(problem, None, "sorm", curvatures=10)
    assert result.pf == pytest.approx(tail(4) / np.sqrt(np.prod(1 + 4 * curvatures)), rel=0.01)
    assert result.evaluations < size / 5


def test_sorm_where_the_origin_fails(ask):
    exact = integrate.quad(lambda v: tail(-2 - 0.05 * v**2) * stats.norm.pdf(v), -9, 9)[0]
    assert 1 - ask(2, "-2 - U1 - 0.05 * U2**2", "sorm", formula="tvedt").pf == pytest.approx(1 - exact, rel=0.005)


def test_sorm_refuses_a_sphere(ask):
    result = ask(5, "25 - U1**2 - U2**2 - U3**2 - U4**2 - U5**2", "sorm")
    assert (result.converged, result.pf) == (False, None)


@given(
    st.lists(st.floats(-1, 1), min_size=3, max_size=3).filter(lambda a: np.linalg.norm(a) > 0.1),
    st.floats(-3, 8),
    st.floats(-12, 12),
    st.booleans(),
)
def test_form_is_exact_for_a_plane_however_it_is_written(ask, black_box, normal, beta, exponent, bent):
    def margin(u):
        distance = beta - np.dot(normal, u) / np.linalg.norm(normal)
        return 10**exponent * (np.expm1(distance / 2) if bent else distance)

    assert ask(black_box(3, margin), None, "form").beta == pytest.approx(beta, abs=1e-5)


@pytest.mark.parametrize("method", ["form", "sorm", "importance-sampling", "line-sampling"])
@pytest.mark.parametrize(
    "limit_state", ["where(U2 > 2, -1, 4 - U1)", {"series": {"yield": "4 - U1", "trip": "where(U2 > 2, -1, 1)"}}]
)
def test_a_nearer_failure_behind_a_jump_is_not_passed_over(ask, method, limit_state):
    """pf is 0.023, and the only design point stands for 3e-5."""
    result = ask(2, limit_state, method, **({"samples": 50} if "sampling" in method else {}))
    assert not result.converged
    assert any("another failure region" in text for text in result.warnings)


def test_a_flat_mode_is_named_and_a_distant_one_is_not(ask):
    modes = {"yield": "3 - U1", "trip": "where(U2 > 7, -1, 1)", "distant": "100 - U2"}
    result = ask(2, {"series": modes}, "form")
    assert result.pf == pytest.approx(tail(3))
    (warning,) = result.warnings
    assert "No design point was found for trip, whose" in warning


def test_a_saddle_that_was_not_left_is_warned_of(ask, monkeypatch):
    monkeypatch.setattr("sfem_reliability.design_points._MOST_ESCAPES", 0)
    assert "saddles" in ask(2, "3 - U1 - 0.25 * U2**2", "form", starts=0).warnings[0]


def test_sensitivities_keep_the_bounds_of_a_distribution(ask):
    def load(mean=2, std=1):
        return MaximumEntropy(mean=mean, std=std, lower=0, upper=5)

    found = ask({"X": load()}, "4.8 - X", "form").details["sensitivities"]["X"]
    for key, value in (("mean", 2), ("std", 1)):
        up, down = (load(**{key: value + step}).to_normal(4.8) for step in (1e-3, -1e-3))
        assert found[key] == pytest.approx((up - down) / 2e-3, rel=1e-3)


def test_sensitivities_keep_the_skewness_of_a_distribution(ask):
    """Shifting and scaling X moves the limit in its units, so beta changes at the rate density / phi(beta)."""
    load = MaximumEntropy(mean=1, std=1, skewness=0.5, kurtosis=3.2)
    result = ask({"X": load}, "4 - X", "form")
    rate = load.pdf(4) / stats.norm.pdf(result.beta)
    assert result.details["sensitivities"]["X"] == pytest.approx({"mean": -rate, "std": -3 * rate}, rel=1e-4)


def test_importance_of_a_correlated_variable_with_tied_values(ask):
    """Between its two middle values X is linear in its probability, so its slope by its score is known."""
    x = sfem.RandomVariable("X", Empirical(values=[0, 0, 1, 2, 4, 4]))
    problem = sfem.Problem({}, [x, *standard_normals("Y")], correlations={("X", "Y"): 0.3})
    slope = 6 * stats.norm.pdf(0)
    importance = ask(problem, "1.5 + 1e-4 - X - Y", "form", starts=0).details["importance"]
    assert importance == pytest.approx({"X": slope**2 / (1 + slope**2), "Y": 1 / (1 + slope**2)}, rel=1e-3)
