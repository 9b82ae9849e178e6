import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sfem
from sfem.extend import find_family
from sfem_inference import Empirical, MaximumEntropy, Mixture, Predictive, Truncated, fit_joint, sample_density

STANDARD = sfem.Normal(mean=0, std=1)
U = np.array([-12, -8, -3.3, -0.4, 0.2, 1.7, 5, 9, 12])


@pytest.mark.parametrize(
    ("name", "family"),
    [("Gaussian", sfem.Normal), ("Log-Normal", sfem.Lognormal), (" log normal distribution", sfem.Lognormal)],
)
def test_names_as_people_write_them(name, family):
    assert find_family(name)(mean="2", cov="0.1") == family(mean=2, cov=0.1)
    assert find_family("Gumbel_Min")(mean=1, std=1).name == "gumbel_l"


@pytest.mark.parametrize("family", [sfem.Normal, sfem.Lognormal, sfem.Gumbel, sfem.Weibull])
def test_closed_forms_agree_with_scipy(family):
    own = family(mean=3, cov=0.3)
    x = np.append(own.from_normal(U), [0.0, -1.0])
    assert own.to_normal(x[:-2]) == pytest.approx(U)
    assert own.log_pdf(x) == pytest.approx(own.to_scipy().logpdf(x))
    assert own.cdf(x) == pytest.approx(own.to_scipy().cdf(x))


@pytest.mark.parametrize(("lower", "upper"), [(3, None), (-1, 2), (None, -9)])
def test_a_truncated_normal(lower, upper):
    own, peer = Truncated(of=STANDARD, lower=lower, upper=upper), stats.truncnorm(lower or -np.inf, upper or np.inf)
    x = own.quantile([1e-4, 0.3, 0.999])
    assert (own.mean, own.std) == pytest.approx((peer.mean(), peer.std()))
    assert (own.cdf(x), own.pdf(x)) == (pytest.approx(peer.cdf(x)), pytest.approx(peer.pdf(x)))
    assert peer.cdf(x) == pytest.approx([1e-4, 0.3, 0.999])
    assert own.to_scipy().support() == peer.support()


def test_truncation_keeps_far_tails_and_missing_moments():
    assert Truncated(of=sfem.Exponential(mean=1), lower=2).from_normal(12.0) == pytest.approx(77.410673)
    assert Truncated(of=stats.cauchy(), lower=0).std == np.inf


@settings(max_examples=12)
@given(st.floats(0, 60), st.floats(0.01, 3), st.floats(1e-4, 1))
def test_a_mixture_inverts_its_distribution_function(mean, std, weight):
    own = Mixture(components=[STANDARD, sfem.Gumbel(mean=mean, std=std)], weights=[1, weight])
    x, other = own.from_normal(U), own.components[1].to_scipy()
    with np.errstate(over="ignore"):
        below, above = stats.norm.cdf(x) + weight * other.cdf(x), stats.norm.sf(x) + weight * other.sf(x)
    assert np.minimum(below, above) / (1 + weight) == pytest.approx(stats.norm.sf(abs(U)), rel=1e-5, abs=0)
    assert own.mean == pytest.approx(weight * mean / (1 + weight))
    assert (np.diff(own.from_normal(np.linspace(-40, 40, 4001))) >= 0).all()


def test_a_mixture_jumps_over_a_gap():
    own = Mixture(components=[sfem.Uniform(lower=0, upper=1), sfem.Uniform(lower=5, upper=7)])
    assert own.quantile([1e-9, 0.25, 0.49999, 0.50001, 0.75]) == pytest.approx([2e-9, 0.5, 0.99998, 5.00004, 6])


@pytest.mark.parametrize("smooth", [False, True])
def test_an_empirical_distribution_has_the_moments_and_slopes_that_it_states(smooth):
    values = np.random.default_rng(1).gamma(3, size=60).round(1)
    own, u = Empirical(values=values, smooth=smooth), np.array([-1.3, 0.03, 0.9])
    x = own.quantile((np.arange(60_000) + 0.5) / 60_000)
    assert (x.mean(), x.std()) == pytest.approx((values.mean(), own.std), rel=1e-4)
    assert own.std == pytest.approx(values.std(ddof=1), rel=1e-9 if smooth else 0.04)
    differences = (own.from_normal(u + 1e-6) - own.from_normal(u - 1e-6)) / 2e-6
    assert own.slope(u, own.from_normal(u)) == pytest.approx(differences, rel=1e-5)
    assert (own.sf(values.max() + 0.1) > 0) == smooth


def test_maximum_entropy_gives_the_exponential_and_the_normal():
    for keys in ({}, {"std": 3}):
        own = MaximumEntropy(mean=3, lower=0, **keys)
        assert (own.entropy, own.std) == pytest.approx((1 + np.log(3), 3))
        assert own.from_normal(U[2:-3]) == pytest.approx(sfem.Exponential(mean=3).from_normal(U[2:-3]))
    for keys in ({}, {"skewness": 0, "kurtosis": 3}):
        own = MaximumEntropy(mean=2e11, std=1e9, **keys)
        assert own.entropy == pytest.approx(1.418939 + np.log(1e9))
        assert (own.from_normal(U) - 2e11) / 1e9 == pytest.approx(U, abs=1e-6)


@pytest.mark.parametrize(("skewness", "kurtosis", "bounds"), [(0.5, 3.2, {}), (0, 1.4, {}), (-1, 6, {"lower": -8})])
def test_maximum_entropy_has_the_four_moments(skewness, kurtosis, bounds):
    own, x = MaximumEntropy(mean=0, std=1, skewness=skewness, kurtosis=kurtosis, **bounds), np.linspace(-8, 30, 38001)
    moments = np.trapezoid(own.pdf(x) * x ** np.arange(5)[:, None], x)
    assert moments == pytest.approx([1, 0, 1, skewness, kurtosis], abs=1e-5)


def test_acceptance_and_rejection():
    values = sample_density(lambda x: x * (1 - x) ** 2, sfem.Uniform(lower=0, upper=1), 20_000, seed=1)
    assert stats.kstest(values, stats.beta(2, 3).cdf).pvalue > 1e-3
    disc = sample_density(lambda p: (p**2).sum(1) < 1, [STANDARD, STANDARD], 5000, seed=1)
    assert stats.kstest((disc**2).sum(1), "uniform").pvalue > 1e-3
    with pytest.raises(sfem.InputError, match="bound: the density reaches"):
        sample_density(stats.norm.pdf, STANDARD, 10, bound=0.5)
    with pytest.raises(sfem.InputError, match="tails as heavy"):
        sample_density(stats.cauchy.pdf, STANDARD, 10, seed=1)


def test_the_uncertain_mean_of_a_lognormal_variable():
    own = Predictive(
        family="lognormal", parameters={"mean": sfem.Normal(mean=10, std=2), "std": 3}, values=[8, 7.2, 8.9]
    )
    found = own.posterior["mean"].mean, own.posterior["mean"].std, own.std, own.sf(15)
    assert found == pytest.approx((9.30555, 1.11775, 3.20146, 0.053027), rel=1e-5)


def test_the_uncertain_mean_of_an_exponential_variable():
    own = Predictive(family=sfem.Exponential, parameters={"mean": stats.expon()}, values=[1.1, 1.2, 0.9, 1.3])
    found = own.posterior["mean"].mean, own.posterior["mean"].std, np.exp(-own.log_evidence)
    assert found == pytest.approx((1.268409, 0.595250, 219.9173), rel=1e-5)


def test_vague_priors_predict_students_distribution():
    values = np.random.default_rng(1).normal(30, 3, 8)
    priors = {"mean": sfem.Normal(mean=0, std=1e4), "std": stats.loguniform(1e-2, 1e3)}
    own = Predictive(family="normal", parameters=priors, values=values)
    student = stats.t(7, values.mean(), values.std(ddof=1) * (1 + 1 / 8) ** 0.5)
    assert own.quantile([1e-5, 0.05, 0.7]) == pytest.approx(student.ppf([1e-5, 0.05, 0.7]), abs=0.01)
    means = [member.mean for member in own.draw(500, seed=1)]
    assert stats.kstest(means, stats.t(7, values.mean(), values.std(ddof=1) / 8**0.5).cdf).pvalue > 1e-3


def test_all_of_them_are_inputs_of_a_study(study_file):
    study_file("cube;f\nA;1,5\nB;2,5\nC;5,0\n", "f.csv")
    study = """
        [variables]
        a = { distribution = "truncated", of = { distribution = "Gaussian", mean = 0, std = "1" }, lower = 0 }
        b = { distribution = "mixture", weights = [1, 3], components = [
            { distribution = "empirical", file = "f.csv" }, { distribution = "t", df = 9, loc = 7 }] }
        c = { distribution = "Max Entropy", mean = 2, lower = 1, upper = 5 }

        [variables.d]
        distribution = "predictive"
        family = "normal"
        parameters = { mean = { distribution = "normal", mean = 0, std = 1 }, std = 1 }
        file = "f.csv"

        [[correlations]]
        between = ["a", "c"]
        value = 0.5

        [responses]
        total = "a + b + c + d"
    """
    problem, mean = sfem.read_study(study_file(study)).problem, (2 / np.pi) ** 0.5 + 6 + 2 + 9 / 4
    assert problem.nominal()["total"] == pytest.approx(mean)
    scatter = sfem.propagate(problem, samples=20_000, seed=1)
    assert scatter["total"].mean == pytest.approx(mean, abs=4 * scatter["total"].mean_error)
    assert np.corrcoef(scatter.samples["a"], scatter.samples["c"])[0, 1] == pytest.approx(0.5, abs=0.025)


@pytest.mark.parametrize(
    ("family", "keys", "complaint"),
    [
        (Truncated, {"of": STANDARD}, "give `lower`, `upper`"),
        (Truncated, {"of": STANDARD, "lower": 0, "mean": 1}, "mean: this follows from `of`"),
        (Truncated, {"of": sfem.Exponential(mean=1), "upper": -1}, "no probability"),
        (Mixture, {"components": [STANDARD], "weights": [1, 2]}, "one is needed for each"),
        (Empirical, {"values": [1, 1]}, "two different"),
        (MaximumEntropy, {"mean": 1}, "needs a bound"),
        (MaximumEntropy, {"mean": 0, "std": 1, "skewness": 0, "kurtosis": 5}, "no maximum|no density"),
        (MaximumEntropy, {"mean": 0.5, "std": 0.6, "lower": 0, "upper": 1}, "no density"),
        (Predictive, {"family": "normal", "parameters": {"mean": 0, "std": 1}}, "must be distributions"),
        (Predictive, {"family": "normal", "parameters": {"maen": STANDARD, "std": 1}}, "Did you mean 'mean'"),
        (
            Predictive,
            {"family": "lognormal", "parameters": {"log_mean": STANDARD, "log_std": 1}, "values": [-1]},
            "no par",
        ),
    ],
)
def test_bad_distributions_are_refused(family, keys, complaint):
    with pytest.raises(sfem.InputError, match=complaint):
        family(**keys)


WEIGHTS, MEANS = np.array([0.5, 0.3, 0.2]), np.array([[0, 0, 0], [8, -3, 4], [-4, 8, 6.0]])
DIRECTIONS = np.array([[1.5, 1, 0], [0, 1, -1.5], [1, -1, 1]])
UNITS = np.array([1e9, 1, 1e-3])


def three_clusters(count):
    generator = np.random.default_rng(1)
    chosen = generator.choice(3, count, p=WEIGHTS)
    along, across = generator.normal(size=(count, 1)), 0.3 * generator.normal(size=(count, 3))
    return (MEANS[chosen] + along * DIRECTIONS[chosen] + across) * UNITS


def test_a_known_mixture_is_recovered():
    joint = fit_joint(three_clusters(600))
    assert len(joint.weights) == 3
    assert joint.weights == pytest.approx(WEIGHTS, abs=4 * 0.5 / 600**0.5)
    assert joint.means / UNITS == pytest.approx(MEANS, abs=4 * 1.5 / 180**0.5)
    truth = DIRECTIONS[:, :, None] * DIRECTIONS[:, None] + 0.09 * np.eye(3)
    assert joint.covariances / np.outer(UNITS, UNITS) == pytest.approx(truth, rel=4 * (2 / 120) ** 0.5, abs=0.15)


def test_the_number_of_principal_directions_is_found():
    generator, angles = np.random.default_rng(1), np.arange(8)
    rows = generator.normal(size=(300, 2)) @ [np.cos(angles), np.sin(angles)] + 0.2 * generator.normal(size=(300, 8))
    assert fit_joint(rows, components=1).rank == 2


def test_missing_entries_are_filled_with_honest_errors():
    rows = three_clusters(900)
    hidden = np.random.default_rng(2).random(rows.shape) < 0.15
    joint = fit_joint(np.where(hidden, np.nan, rows), 3, 1)
    filled, std = joint.fill(np.where(hidden, np.nan, rows))
    assert np.mean(((filled - rows)[hidden] / std[hidden]) ** 2) == pytest.approx(1, abs=4 * (3 / hidden.sum()) ** 0.5)
    assert (filled[~hidden] == rows[~hidden]).all()


def test_conditioning_one_component_is_linear_regression():
    x, error = np.random.default_rng(1).normal(size=(2, 200))
    joint, line = fit_joint({"x": x, "y": 2 * x + error}, 1, 1), stats.linregress(x, 2 * x + error)
    y = joint.given({"x": 1.5}).marginal("y")
    assert y.mean == pytest.approx(line.intercept + 1.5 * line.slope, rel=1e-3)
    assert y.std == pytest.approx((2 * x + error - line.slope * x).std(), rel=1e-3)


def test_a_joint_density_is_an_input():
    rows = three_clusters(300)
    joint = fit_joint(rows, 3, 2)
    inputs, expressions = joint.as_inputs()
    drawn = sfem.propagate(sfem.Problem(expressions, inputs), samples=20_000, seed=1).samples
    for samples in (np.column_stack([drawn[name] for name in joint.names]), joint.sample(20_000, seed=1)):
        assert np.corrcoef(samples.T) == pytest.approx(np.corrcoef(rows.T), abs=0.03)
        assert stats.kstest(samples[:, 2], joint.marginal("x3").cdf).pvalue > 1e-3
    parts = zip(joint.weights, joint.means / UNITS, joint.covariances / np.outer(UNITS, UNITS), strict=True)
    density = sum(weight * stats.multivariate_normal(*own).pdf(rows[:5] / UNITS) for weight, *own in parts)
    assert joint.log_pdf(rows[:5]) == pytest.approx(np.log(density / UNITS.prod()))


@pytest.mark.parametrize(("values", "warns"), [([22.0, 25.0, 21.0], False), ([38.0, 41.0, 35.0, 44.0], True)])
def test_values_that_contradict_the_priors_are_pointed_out(values, warns):
    parameters = {"mean": sfem.Uniform(lower=20, upper=25), "cov": 0.15}
    variable = sfem.RandomVariable("R", Predictive(family="lognormal", parameters=parameters, values=values))
    assert any("contradict" in text for text in sfem.Problem({"y": variable}).warnings) == warns


def test_an_empirical_variable_takes_a_correlation():
    values = [1, 2, 2.2, 2.3, 2.4, 2.5, 9, 9.1]
    a, b = sfem.RandomVariable("a", Empirical(values=values)), sfem.RandomVariable("b", sfem.Normal(mean=0, std=1))
    drawn = sfem.propagate(sfem.Problem({"y": a + b}, correlations={(a, b): 0.5}), samples=40_000, seed=1).samples
    assert np.corrcoef(drawn["a"], drawn["b"])[0, 1] == pytest.approx(0.5, abs=4 / 200)


def test_a_distribution_repeats_the_doubts_of_its_parts():
    slip = sfem.Normal(mean=30, cov=15)
    assert "write cov = 0.15" in Truncated(of=slip, lower=0).warnings[0]
    assert Mixture(components=(slip, sfem.Normal(mean=1, std=1))).warnings == slip.warnings


def test_quantiles_that_the_knots_cannot_resolve_are_warned_of(monkeypatch):
    peaks = tuple(sfem.Normal(mean=n, std=0.05) for n in range(40))
    assert not Mixture(components=peaks).warnings
    monkeypatch.setattr("sfem_inference.numeric._MOST_KNOTS", 100)
    assert "too intricate" in Mixture(components=peaks).warnings[0]
