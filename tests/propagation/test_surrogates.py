import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sfem
from sfem_propagation import Kriging, MovingLeastSquares, Polynomial, RadialBasis, Shepard, fit_problem, fit_table
from support import lognormal

NAMES = ["polynomial", "shepard", "moving-least-squares", "radial-basis", "kriging", "polynomial-chaos"]
SIX = {"x": np.arange(0, 11, 2), "z": [1, 3, 4, 8, 8, 6]}


@pytest.mark.parametrize(
    ("coefficients", "quality"),
    [
        ([1.857143, 0.628571], (0.691429, 0.614286)),
        ([0.428571, 1.7, -0.107143], (0.862857, 0.771429)),
        ([1.150794, 0.050926, 0.344246, -0.030093], (0.956746, 0.891865)),
        ([1.079365, 0.646164, 0.024306, 0.021991, -0.002604], (0.960317, 0.801587)),
    ],
)
def test_polynomials_through_six_points(coefficients, quality):
    degree, x, z = len(coefficients) - 1, SIX["x"], np.array(SIX["z"])
    assert Polynomial(degree=degree).fit(x, z).coefficients == pytest.approx(coefficients, abs=1e-6)
    found = fit_table(SIX, Polynomial(degree=degree), responses="z").quality["z"]
    assert (found.r_squared, found.adjusted_r_squared) == pytest.approx(quality, abs=1e-6)
    left_out = [np.polyval(np.polyfit(np.delete(x, i), np.delete(z, i), degree), x[i]) for i in range(6)]
    assert found.cv_error == pytest.approx(np.mean((z - left_out) ** 2) / z.var())


@pytest.mark.parametrize(
    ("surrogate", "expected"),
    [(Shepard(), [0.129259, 0.151314, 0.316481]), (MovingLeastSquares(), [0.122876, -0.428652, 0.692312])],
)
def test_weighted_fits_of_five_points(surrogate, expected):
    x, y = [0.21307, 0.84100, 0.63773, 0.54003, 0.73806], [0.87950, 0.71685, 0.24935, 0.37962, 0.64272]
    fit = surrogate.fit(np.column_stack([x, y]), [0.164813, 0.432167, 0.039652, 0.077823, 0.304883])
    assert fit.predict(np.array([[0.5, 0.5], [0, 0], [1, 1]])) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("plane", "six", "sine"), [("regression", 1.372229, 0.398169), ("joint", 1.352325, 0.346099)])
def test_thin_plate_splines(plane, six, sine):
    points = [(0.1, 0.1), (0.9, 0.1), (0.9, 0.9), (0.1, 0.9), (0.25, 0.25), (0.75, 0.75)]
    assert RadialBasis(plane=plane).fit(points, [1, 1, 2, 2, 0, 3]).predict([[0.3, 0.6]]) == pytest.approx(
        six, abs=1e-6
    )
    corners = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
    points = np.vstack([corners, [0.5, 0.5], 0.25 + corners / 2])
    values = np.sin(np.pi * points[:, 0]) * np.sin(2 * np.pi * points[:, 1])
    assert RadialBasis(plane=plane).fit(points, values).predict([[0.1, 0.1]]) == pytest.approx(sine, abs=1e-6)


@given(st.sampled_from([NAMES[0], *NAMES[2:4], NAMES[5]]), st.integers(1, 4), st.integers(-12, 12), st.integers(0, 99))
def test_a_plane_is_reproduced_in_any_units(name, dimension, exponent, seed):
    points, slopes = np.random.default_rng(seed).normal(size=(30, dimension)), np.arange(1.0, dimension + 1)
    values = 10.0**exponent * (2 + points @ slopes)
    fit = sfem.registry.installed().create("surrogate", name).fit(points[:25], values[:25])
    assert fit.predict(points[25:]) == pytest.approx(values[25:], abs=1e-7 * 10.0**exponent)


def test_kriging_knows_how_wrong_it_is():
    points = np.random.default_rng(1).uniform(-2, 2, (540, 2))
    values = np.sin(2 * points[:, 0]) * np.cos(points[:, 1])
    fit = Kriging().fit(points[:40], values[:40])
    misses, stds = fit.predict(points) - values, fit.std(points)
    assert np.abs(misses[:40]).max() < 1e-5 and stds[:40].max() < 1e-3
    assert np.mean(np.abs(misses[40:]) < 2 * stds[40:]) > 0.9 and np.std(misses[40:]) < 0.1 * values.std()
    assert 1 / 3 < np.std(fit.left_out() - values[:40]) / np.std(misses[40:]) < 3


def test_kriging_can_smooth_noise():
    generator = np.random.default_rng(1)
    points = generator.uniform(-2, 2, (150, 1))
    fit = Kriging(noisy=True).fit(points, np.sin(2 * points[:, 0]) + 0.2 * generator.normal(size=150))
    assert np.std(fit.predict(points) - np.sin(2 * points[:, 0])) < 0.1


@pytest.mark.parametrize("name", NAMES)
def test_a_fitted_table_is_a_problem(name, uniform):
    a, b = np.random.default_rng(1).uniform(1, 2, (2, 80)) * [[1e9], [1e-9]]
    inputs = [uniform("a", 1e9, 2e9), uniform("b", 1e-9, 2e-9)]
    problem = fit_table({"a": a, "b": b, "y": a * b}, name, inputs=inputs)
    variance, miss = (7 / 3) ** 2 - 1.5**4, problem.quality["y"].cv_error
    assert miss < (0.2 if name == "shepard" else 2e-3)
    tolerance = 3 * (variance * miss) ** 0.5 + 1e-9
    assert problem.predict(a=[1.5e9], b=1.2e-9)["y"] == pytest.approx([1.8], abs=tolerance)
    result = sfem.propagate(problem, sampler="sobol", seed=1)
    assert abs(result["y"].mean - 2.25) < tolerance + 4 * result["y"].mean_error
    assert any("surrogate's" in text for text in result.warnings) == (miss > 1e-10)


def test_a_table_from_a_file_says_what_it_assumes(tmp_path):
    (tmp_path / "tests.csv").write_text("x;z\n" + "".join(f"{x};{1 + x * x}\n" for x in range(5)))
    problem = fit_table(tmp_path / "tests.csv", responses="z")
    assert problem.predict(x=6)["z"] == pytest.approx(37)
    assert "x is taken to be uniform" in problem.warnings[0]


def test_a_fitted_problem_keeps_its_correlations():
    a, b = lognormal("a", 2, 0.1), sfem.RandomVariable("b", sfem.Gumbel(mean=5, std=0.4))
    problem = fit_problem(sfem.Problem({"y": a * b}, correlations={(a, b): 0.6}), seed=1, tolerance=1e-10)
    assert problem.predict(a=2.2, b=5.1)["y"] == pytest.approx(2.2 * 5.1, rel=1e-5)
    assert sfem.propagate(problem, "perturbation", seed=1)["y"].std ** 2 == pytest.approx(2.6, rel=1e-3)


def test_a_fitted_model_keeps_its_field(plate):
    problem, u = fit_problem(plate, seed=1), np.random.default_rng(1).normal(size=(200, plate.dimension))
    exact = plate.evaluate(u)["tip"]
    assert np.var(problem.evaluate(u)["tip"] - exact) < 1e-3 * exact.var()
    assert list(sfem.propagate(problem, "sobol-indices", samples=512, seed=1)["tip"].details["total"]) == list(
        plate.inputs.blocks
    )


@pytest.mark.parametrize(
    ("table", "options", "complaint"),
    [
        (SIX, {}, "name the table's"),
        (SIX, {"responses": "y"}, "unknown column 'y'"),
        (SIX | {"c": np.ones(6)}, {"responses": "z"}, "c does not vary"),
        (SIX | {"z": [1, 2]}, {"responses": "z"}, "differ in length"),
        (SIX | {"z": [1, 2, np.nan, 4, 5, 6]}, {"responses": "z"}, "nan in row 3"),
        (SIX, {"responses": "z", "surrogate": Polynomial(degree=6)}, "needs 7 points"),
        (SIX | {"w": 2 * SIX["x"]}, {"responses": "z"}, "do not determine"),
        (SIX, {"inputs": [lognormal("x", 4, 0.3)], "surrogate": "polynomial-chaos"}, "x has a value outside"),
    ],
)
def test_a_faulty_table_is_refused(table, options, complaint):
    with pytest.raises(sfem.InputError, match=complaint):
        fit_table(table, **options)


@pytest.mark.parametrize("name", NAMES)
def test_points_of_the_wrong_shape_are_not_misread(name):
    surrogate, x = sfem.registry.installed().create("surrogate", name), np.linspace(-1, 1, 12)
    fit = surrogate.fit(x, 2 * x)
    assert fit.predict(x[:3]) == pytest.approx(2 * x[:3], abs=1e-4)
    with pytest.raises(sfem.InputError, match=r"shape \(samples, 1\)"):
        fit.predict(np.ones((4, 2)))


def test_a_design_is_spelt_as_freely_as_a_sampler(uniform):
    problem = sfem.Problem({"y": 2 * uniform("x", 0, 1)})
    found = sfem.propagate(problem, "response-surface", design="LHS", samples=16, seed=1)
    assert np.sort(found.samples["x"] * 16).astype(int).tolist() == list(range(16))
