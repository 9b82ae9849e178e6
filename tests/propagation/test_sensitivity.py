import math

import numpy as np
import pytest

import sfem
from sfem_inference import Empirical
from sfem_propagation import Polynomial, designs, rank_inputs
from support import lognormal, standard_normals

METHODS = ["sobol-indices", "polynomial-chaos"]


def assert_indices(statistics, first_order, total, within, rounding=1e-6):
    """Within the accuracy asked for, and within the errors that they state. Those from eight replicates
    follow Student's distribution, for which 6 is as rare as 3.5 is for the normal one."""
    for key, expected in (("first_order", first_order), ("total", total)):
        found, errors = (np.array(list(statistics.details[name].values())) for name in (key, f"{key}_error"))
        assert (np.abs(found - expected) <= np.minimum(6 * errors + rounding, within)).all()


@pytest.mark.parametrize(("method", "options"), [("sobol-indices", {}), ("polynomial-chaos", {"max_evaluations": 150})])
def test_ishigami(ishigami, method, options):
    problem, first_order, total = ishigami
    result = sfem.propagate(problem, method, seed=1, **options)
    assert_indices(result["y"], first_order, total, 0.01)
    assert abs(result["y"].mean - 3.5) < 4 * result["y"].mean_error
    assert abs(result["y"].std - 13.844588**0.5) < 4 * result["y"].std_error + 1e-6
    assert result.converged and "from b" in repr(result)


@pytest.mark.parametrize(
    ("method", "options", "within"), [(METHODS[0], {}, 0.02), (METHODS[1], {"samples": 512}, 0.03)]
)
def test_g_function(uniform, method, options, within):
    factors = [
        (abs(4 * uniform(f"x{n}", 0, 1) - 2) + a) / (1 + a) for n, a in enumerate([0, 1, 4.5, 9, 99, 99, 99, 99])
    ]
    own = sfem.propagate(sfem.Problem({"y": math.prod(factors)}), method, seed=1, **options)["y"]
    first_order, total = [0.716192, 0.179048, 0.023676, 0.007162], [0.787144, 0.242198, 0.034317, 0.010460]
    assert_indices(own, first_order + 4 * [7.162e-5], total + 4 * [1.0495e-4], within)


@pytest.mark.parametrize(("method", "within"), [(METHODS[0], 0.02), (METHODS[1], 0.005)])
def test_truss_of_23_bars(method, within):
    moduli = [lognormal("E1", 2.1e11, 0.1), lognormal("E2", 2.1e11, 0.1)]
    areas = [lognormal("A1", 2e-3, 0.1), lognormal("A2", 1e-3, 0.1)]
    loads = [sfem.RandomVariable(f"P{n}", sfem.Gumbel(mean=5e4, std=7.5e3)) for n in range(1, 7)]
    chords, diagonals = [(n, n + 2) for n in range(11)], [(n, n + 1) for n in range(12)]
    groups = {"chords": sfem.Group({"line": range(11)}), "diagonals": sfem.Group({"line": range(11, 23)})}
    mesh = sfem.Mesh([(2 * n, 2 * (n % 2)) for n in range(13)], {"line": chords + diagonals}, groups)
    model = sfem.Model(mesh, [*moduli, *areas, *loads])
    for group, modulus, area in zip(groups, moduli, areas, strict=True):
        model.add(group, "rod", E=modulus, A=area)
    model.fix((0, 0), "all")
    model.fix((24, 0), "uy")
    for n, load in enumerate(loads):
        model.load((2 + 4 * n, 2), force=(0, -load))
    own = sfem.propagate(model.problem(w=sfem.Response("uy", at=(12, 0))), method, seed=1)["w"]
    first_order = [0.366, 0.0125, 0.366, 0.0125, 0.0047, 0.0370, 0.0765, 0.0765, 0.0370, 0.0047]
    total = [0.371, 0.0126, 0.371, 0.0126, 0.0048, 0.0375, 0.0776, 0.0776, 0.0375, 0.0048]
    assert_indices(own, first_order, total, within, rounding=5e-4)
    assert abs(own.mean + 0.079401) < 4 * own.mean_error + 5e-7 and abs(own.std - 0.011084) < 4 * own.std_error + 5e-7


@pytest.mark.parametrize("method", METHODS)
def test_correlated_variables_are_ranked_by_themselves(method):
    problem = sfem.Problem({"y": "a + 2 * b + c"}, standard_normals(*"abc"), correlations={("a", "b"): 0.5})
    with pytest.warns(sfem.SfemWarning, match="correlated"):
        own = sfem.propagate(problem, method, seed=1)["y"]
    assert_indices(own, np.array([2**2, 2.5**2, 1]) / 8, np.array([0.75, 3, 1]) / 8, 0.02)


@pytest.mark.parametrize("method", METHODS)
def test_a_field_is_one_input(method):
    modulus = sfem.RandomField(
        "E",
        sfem.Lognormal(mean=1, cov=0.2),
        correlation="exponential",
        length=1,
        expansion="cholesky",
        discretiser="midpoint",
    )
    model = sfem.Model(sfem.line(0, 4, 4))
    model.add(None, "rod", E=modulus, A=1)
    model.fix("start", "ux")
    model.fix({"where": "y == 0"}, "uy")
    model.load("end", force=(lognormal("F", 1, 0.1), 0))
    own = sfem.propagate(model.problem(tip=sfem.Response("ux", at="end")), method, seed=1)["tip"]
    # The inverse of a lognormal field has its c.o.v. and its correlation.
    shares = np.array([0.01, 0.04 * np.exp(-np.abs(np.arange(4)[:, None] - np.arange(4))).mean()])
    variance = shares.sum() + shares.prod()
    assert list(own.details["total"]) == ["F", "E"]
    assert_indices(own, shares / variance, (shares + shares.prod()) / variance, 0.02)


def test_too_few_samples_for_the_indices_is_no_convergence(ishigami):
    with pytest.warns(sfem.SfemWarning, match="allow more evaluations"):
        result = sfem.propagate(ishigami[0], "sobol-indices", max_evaluations=300, seed=1)
    assert not result.converged and result.evaluations == 300


def test_importance_on_a_grid():
    points = (designs.full_factorial(2, 4) + 1) / 2
    table = {"x1": points[:, 0], "x2": points[:, 1], "z": np.cos(points[:, 0]) * np.sin(2 * points[:, 1])}
    coefficients = [0.001576, 0.192838, 2.222356, -0.267907, -0.426581, -1.253072]
    assert Polynomial(degree=2).fit(points, table["z"]).coefficients == pytest.approx(coefficients, abs=1e-6)
    (name, second), (_, first) = rank_inputs(table, "z", degree=2).items()
    assert name == "x2" and (first.correlation, second.correlation) == pytest.approx((-0.315388, 0.826853), abs=1e-6)
    assert (first.importance, second.importance) == pytest.approx((0.139006, 0.891596), abs=1e-6)
    assert (first.f_statistic, second.f_statistic) == pytest.approx((38.096, 244.35), rel=3e-5)
    assert second.p_value < first.p_value < 0.05


def test_importance_for_an_oscillator():
    m, c, k = lognormal("m", 1, 0.05), lognormal("c", 0.01, 0.05), lognormal("k", 2, 0.05)
    w = sfem.RandomVariable("w", sfem.Normal(mean=1, cov=0.05))
    problem = sfem.Problem({"y": ((k - m * w**2) ** 2 + (c * w) ** 2) ** -0.5})
    own = sfem.propagate(problem, "ranking", samples=100_000, seed=1)["y"]
    assert abs(own.mean - 1.02718) < 4 * own.mean_error and abs(own.std - 0.1693) < 4 * own.std_error
    # A share S of the variance has a standard error of about 2 sqrt(S) (1 - S) / sqrt(n), at most 0.0025.
    assert own.details["importance"] == pytest.approx({"m": 0.128, "c": 0, "k": 0.434, "w": 0.475}, abs=0.01)
    assert own.details["r_squared"] == pytest.approx(0.992, abs=0.002)


@pytest.mark.parametrize("is_normal", [True, False])
def test_intervals_and_the_f_test_keep_their_levels(is_normal):
    repeats, covered, significant = 300, 0, 0
    for x, noise, idle in np.random.default_rng(1).normal(size=(repeats, 3, 200)):
        # Noise that grows with the input has the same correlation, 0.6, but more scatter in it.
        found = rank_inputs({"x": x, "idle": idle, "y": 0.6 * x + 0.8 * noise * (1 if is_normal else x)}, "y", degree=1)
        covered += found["x"].correlation_interval[0] < 0.6 < found["x"].correlation_interval[1]
        significant += found["idle"].p_value < 0.05
    assert np.array([covered, significant]) / repeats == pytest.approx([0.95, 0.05], abs=4 * (0.0475 / repeats) ** 0.5)


def test_a_ranking_by_a_poor_polynomial_says_so(ishigami):
    with pytest.warns(sfem.SfemWarning, match="use sobol-indices"):
        sfem.propagate(ishigami[0], "ranking", seed=1)


def test_indices_of_a_correlated_variable_with_tied_values():
    """A response that is the variable itself is wholly explained by it."""
    x = sfem.RandomVariable("x", Empirical(values=[0, 0, 1, 2, 4, 4]))
    problem = sfem.Problem({"same": "x"}, [x, *standard_normals("y")], correlations={("x", "y"): 0.5})
    with pytest.warns(sfem.SfemWarning, match="correlated"):
        found = sfem.propagate(problem, "sobol-indices", samples=1024, seed=1)["same"].details
    assert found["first_order"]["x"] == pytest.approx(1, abs=1e-6)
    assert found["total"]["y"] == pytest.approx(0, abs=1e-6)
