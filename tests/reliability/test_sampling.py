"""Monte Carlo, and importance, adaptive, directional, line and asymptotic sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import sfem
from sfem import Lognormal, Normal
from sfem_reliability.asymptotic import extrapolation
from sfem_reliability.mixture import Mixture
from support import standard_normals

tail = stats.norm.sf
LINEAR, LINEAR_PF = (2, "3 - U1 - U2"), 0.01694743
EXPONENTIAL = {"X1": Normal(mean=1, std=0.4), "X2": sfem.Exponential(mean=0.2)}, "X1 - X2"
DIFFERENCE = {"R": Lognormal(mean=2, std=0.2), "S": Normal(mean=1, std=0.15)}, "R - S"
PRODUCT = {"Y": Lognormal(mean=38, std=3.8), "Z": Normal(mean=54, std=2.7)}, "Y * Z - 1140"
WITH_TARGET = ["monte-carlo", "importance-sampling", "adaptive-sampling", "directional-sampling", "line-sampling"]
WITH_INTERVAL = [*WITH_TARGET, "auto", "subset-simulation", "asymptotic-sampling"]


@pytest.mark.parametrize(
    ("question", "exact", "method", "unit_cov"),
    [
        (LINEAR, LINEAR_PF, "monte-carlo", 7.616167),
        (LINEAR, LINEAR_PF, "importance-sampling", 1.568990),
        (LINEAR, LINEAR_PF, "directional-sampling", 1.923526),
        ((1, "3 - U1"), 1.349898e-3, "importance-sampling", 1.840426),
    ],
)
def test_the_error_of_one_sample(ask, agrees, question, exact, method, unit_cov):
    result = ask(*question, method, samples=40_000)
    agrees(result, exact)
    # An estimated c.o.v. is about as uncertain as the estimate.
    assert result.details["cov"] * 200 == pytest.approx(unit_cov, rel=3 * unit_cov / 200)


def test_the_binomial_interval_is_exact(ask):
    result = ask(*LINEAR, "monte-carlo", samples=1000)
    assert result.interval == pytest.approx(stats.binomtest(round(1000 * result.pf), 1000).proportion_ci())


def test_no_failure_seen(ask):
    result = ask(1, "6 - U1", "monte-carlo", samples=10_000)
    assert (result.converged, result.pf) == (False, None)
    assert result.interval == pytest.approx((0, 3.0e-4), rel=0.002)


@pytest.mark.parametrize("method", WITH_TARGET)
def test_a_target_error_stops_the_sampling(ask, agrees, method):
    question = 2, "2 - U1 + 0.2 * U2**2"
    exact = stats.norm.expect(lambda v: tail(2 + 0.2 * v**2))
    loose, tight = (ask(*question, method, target_cov=target) for target in (0.06, 0.02))
    agrees(tight, exact, most_cov=0.02)
    assert tight.details["cov"] > 0.013
    assert loose.evaluations < tight.evaluations
    short = ask(*question, method, target_cov=0.001, samples=2000)
    assert not short.converged
    assert short.interval[0] < short.pf < short.interval[1]
    assert "ran out" in short.warnings[0]


@pytest.mark.parametrize("method", [*WITH_TARGET, "auto", "subset-simulation"])
def test_normal_minus_exponential(ask, agrees, method):
    agrees(ask(*EXPONENTIAL, method), 0.0406356)


@pytest.mark.parametrize("method", ["importance-sampling", "line-sampling", "adaptive-sampling", "auto"])
def test_rare_events_and_several_design_points(ask, agrees, method):
    agrees(ask(*DIFFERENCE, method), 5.936744e-6)
    agrees(ask(*PRODUCT, method), 1.378219e-7)
    agrees(ask(2, "3 - U1 * U2", method), 9.8193e-3)
    agrees(ask(2, "3 - U1 - 0.25 * U2**2", method), 6.6708e-3)


def test_given_centres_and_spread(ask, agrees):
    centres = [{"U1": 1.7, "U2": 1.7}, {"U1": -1.7, "U2": -1.7}]
    result = ask(2, "3 - U1 * U2", "importance-sampling", centres=centres, std=1.2)
    agrees(result, 9.8193e-3)
    assert result.evaluations == 2000
    best = ask(1, "3 - U1", "importance-sampling", centres=[{"U1": 3.1548}], samples=40_000)
    variance = np.exp(3.1548**2) * tail(6.1548) / tail(3) ** 2 - 1
    assert best.details["cov"] * 200 == pytest.approx(variance**0.5, rel=0.03)


def test_a_given_density(ask, agrees):
    density = {"X1": {"distribution": "normal", "mean": 0.4, "std": 0.4}, "X2": stats.norm(0.4, 0.6)}
    result = ask(*EXPONENTIAL, "importance-sampling", density=density)
    agrees(result, 0.0406356)
    assert not result.warnings
    tied = sfem.Problem({}, standard_normals("A", "B"), correlations={("A", "B"): 0.5})
    density = dict.fromkeys("AB", Normal(mean=3, std=1.2))
    agrees(ask(tied, "6 - A - B", "importance-sampling", density=density), tail(6 / 3**0.5))


def test_a_truncated_density_is_biased_and_says_so(ask, agrees):
    density = {"U1": stats.truncnorm(-3, 3, 3.283099, 0.265630)}
    result = ask(1, "3 - U1", "importance-sampling", density=density, samples=100_000)
    agrees(result, 0.98332 * tail(3))
    assert result.details["cov"] * 10 == pytest.approx(0.0250, rel=0.05)
    assert "leaves out" in result.warnings[0]


@pytest.mark.parametrize(
    ("question", "mean", "std"),
    [
        ((1, "0 - U1"), 0.797885, 0.602810),
        ((1, "1 - U1"), 1.525135, 0.446204),
        ((1, "2 - U1"), 2.373216, 0.338052),
        ((1, "3 - U1"), 3.283099, 0.265630),
        ((1, "4 - U1"), 4.225607, 0.216039),
        (LINEAR, 1.754400, 0.553680**0.5),
    ],
)
def test_adaptive_sampling_finds_the_moments_given_failure(ask, question, mean, std):
    result = ask(*question, "adaptive-sampling", samples=40_000, rounds=2)
    # About 10,000 of the weighted samples count.
    assert result.details["given_failure"]["U1"] == pytest.approx({"mean": mean, "std": std}, abs=4 * std / 100)


@pytest.mark.parametrize(("size", "exact"), [(2, 3.726653e-6), (5, 1.393338e-4), (10, 5.345505e-3)])
def test_directional_sampling_is_exact_on_a_sphere(ask, black_box, size, exact):
    result = ask(black_box(size, lambda u: 25 - (u**2).sum(0)), None, "directional-sampling", samples=20)
    assert result.pf == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("safe", [1.0, 0.0])
def test_rays_cross_several_times_and_need_only_a_verdict(ask, agrees, black_box, safe):
    def verdict(u):
        radius = np.linalg.norm(u, axis=0)
        return ((radius < 2.2) | ((radius > 2.9) & (radius < 3.6))) == safe

    exact = stats.chi(3).sf([2.2, 2.9, 3.6]) @ [1, -1, 1]
    agrees(ask(black_box(3, verdict), None, "directional-sampling", samples=20), exact if safe else 1 - exact)


def test_lines_in_high_dimension_and_through_thin_bands(ask, agrees, black_box):
    agrees(ask(black_box(100, lambda u: 50 - u.sum(0)), None, "line-sampling", samples=20), 2.866516e-7)
    bands = black_box(2, lambda u: (2 - u[0]) * (2.5 - u[0]) * (3 - u[0]))
    agrees(ask(bands, None, "line-sampling"), tail([2, 2.5, 3]) @ [1, -1, 1])


@pytest.mark.parametrize(
    ("margin", "expected"),
    [
        (lambda x: (Lognormal(mean=2, std=0.2).from_normal(x) - 1) / 0.15, 4.380466),
        (lambda x: (54 - 1140 / Lognormal(mean=38, std=3.8).from_normal(x)) / 2.7, 5.139905),
    ],
)
def test_the_asymptotic_law_without_noise(margin, expected):
    scales, x = np.linspace(0.3, 0.5, 5), np.linspace(-9, 9, 4001)
    shares = [np.trapezoid(tail(f * margin(x / f)) * stats.norm.pdf(x), x) for f in scales]
    assert extrapolation(scales).sum(0) @ -special.ndtri(shares) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("size", [10, 1001])
def test_asymptotic_sampling_in_any_dimension(ask, black_box, size):
    result = ask(
        black_box(size, lambda u: 5 - u.sum(0) / size**0.5), None, "asymptotic-sampling", scales=[0.2, 0.3, 0.4]
    )
    upper, lower = -special.ndtri(result.interval)
    assert abs(result.beta - 5) < upper - lower < 2
    assert "extrapolated" in result.warnings[0]
    assert result.tables["scales"]["beta"] == pytest.approx([1, 1.5, 2], abs=0.25)


def test_asymptotic_sampling_chooses_its_scales_or_gives_up(ask):
    # Five scales of 2,048 Sobol points are published to give a standard deviation of 0.07.
    assert ask(*PRODUCT, "asymptotic-sampling").beta == pytest.approx(5.139382, abs=4 * 0.07)
    assert ask(2, "1 + U1**2", "asymptotic-sampling").pf is None


@pytest.mark.parametrize("method", WITH_INTERVAL)
def test_certain_failure(ask, method):
    result = ask(1, "U1 - 100", method)
    error = 4 * result.details.get("cov", 0) + 1e-6 if result.converged else None
    assert result.pf == pytest.approx(1, abs=error) if result.converged else result.pf is None
    assert result.converged or method in ("asymptotic-sampling", "importance-sampling", "line-sampling")


@pytest.mark.parametrize("method", [*WITH_INTERVAL, "response-surface", "active-kriging"])
def test_undefined_samples_widen_the_interval(ask, method):
    result = ask(1, "sqrt(2 + U1) - 0.5", method)
    assert result.undefined > 0
    assert "undefined" in result.warnings[0]
    if method in ("asymptotic-sampling", "response-surface", "active-kriging") and not result.converged:
        assert result.pf is None
    else:
        # Either end is a 2.5% quantile, so it may miss by the width of its own error.
        assert result.interval[0] < 1.1 * 0.017309
        assert 0.040059 / 1.1 < result.interval[1] < 0.07


@pytest.mark.parametrize("method", [*WITH_TARGET, "auto", "subset-simulation"])
def test_undefined_samples_as_failures_or_errors(ask, agrees, method):
    agrees(ask(1, "sqrt(2 + U1) - 0.5", method, undefined="failure"), 0.040059)
    with pytest.raises(sfem.UndefinedSampleError, match="U1 = -"):
        ask(1, "sqrt(2 + U1) - 0.5", method, undefined="error")


@pytest.mark.parametrize("method", WITH_INTERVAL)
def test_the_seed_alone_fixes_the_result(ask, method):
    question = 2, "2.5 - U1 + 0.2 * U2**2"
    assert ask(*question, method, workers=2).pf == ask(*question, method).pf != ask(*question, method, seed=2).pf


@given(st.integers(1, 6), st.integers(0, 1000), st.booleans())
def test_a_mixture_draws_from_its_own_density(size, seed, stratified):
    generator = np.random.default_rng(seed)
    shape = generator.normal(size=(3, size)), *generator.uniform(0.4, 1.5, (2, 3))
    mixture = Mixture.blend((1, Mixture(generator.dirichlet(np.ones(3)), *shape)), (1, Mixture.inflated(size, 1.0)))
    u = mixture.draw(generator, 4000, stratified)
    terms = np.exp(-mixture.log_ratio(u)) * (u[:, 0] > 0.5)
    assert terms.mean() == pytest.approx(tail(0.5), abs=4.5 * terms.std() / 4000**0.5)


def test_a_density_is_any_table_that_states_a_variable(ask, agrees):
    beyond = {"distribution": "truncated", "of": {"distribution": "laplace", "loc": 3, "scale": 0.5}, "lower": 3}
    agrees(ask(1, "3 - U1", "importance-sampling", density={"U1": beyond}), stats.norm.sf(3))
