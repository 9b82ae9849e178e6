import json
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sfem
import sfem_inference as inference
from sfem_inference.estimators import estimate

pytestmark = pytest.mark.filterwarnings("ignore::sfem.SfemWarning")

HUNDREDTHS = """3 4 6 6 7 11 12 16 21 22 23 23 23 28 30 31 34 34 40 41 41 42 46 49 49 55 67 69 71 76 87 93 96 102 121
122 124 128 130 157 158 169 173 176 220 227 346 400 435 643"""


def drawn(distribution, count, seed=1):
    return distribution.from_normal(np.random.default_rng(seed).normal(size=count))


def test_the_likeliest_exponential_has_the_mean_of_the_data():
    with pytest.warns(sfem.SfemWarning, match="5 values say little"):
        best = inference.fit([12, 14, 9, 7, 10], distributions=["Exp"]).best
    assert best.distribution.mean == pytest.approx(10.4)


def test_standardised_values_and_intervals():
    sample = inference.describe([10, 11, 8, 13, 9])
    assert (sample.mean, sample.std) == pytest.approx((10.2, 1.923538))
    assert sample.scores == pytest.approx([-0.103975, 0.415900, -1.143726, 1.455651, -0.623850], abs=1e-6)
    error = sample.std / 5**0.5
    assert sample.mean_interval() == pytest.approx(stats.t.interval(0.95, 4, 10.2, error))
    assert sample.mean_interval(0.99, assume="nothing")[1] == pytest.approx(10.2 + 10 * error)
    assert sample.std_interval() == pytest.approx(sample.std * np.sqrt(4 / np.array([11.143287, 0.484419])), rel=1e-5)


@pytest.mark.parametrize(("risk", "factor"), [(0.1, 1.644854), (0.05, 1.959964), (0.02, 2.326348), (0.01, 2.575829)])
def test_confidence_factors(risk, factor):
    assert inference.samples_needed(1, 1e-4, 1 - risk) ** 0.5 * 1e-4 == pytest.approx(factor)
    assert inference.samples_needed(1, 1e-4, 1 - risk, assume="nothing") ** 0.5 * 1e-4 == pytest.approx(risk**-0.5)


def test_samples_needed():
    assert inference.samples_needed(0.2, 0.1) == 16
    assert inference.samples_needed(0.2, 0.1, assume="nothing") == 80


def test_chi_square_of_a_die_and_of_a_fitted_exponential():
    assert inference.chi_square_test([9, 11, 12, 13, 8, 7])[:4] == pytest.approx((2.8, 5, 0.730786, 11.070498))
    best = inference.fit(np.array(HUNDREDTHS.split(), float) / 100).best
    assert (best.name, best.distribution.mean) == ("exponential", pytest.approx(1.0174))
    assert best.chi_square(8).counts == (7, 7, 9, 5, 5, 6, 5, 6)
    assert best.chi_square(8)[:4] == pytest.approx((2.16, 6, 0.904411, 12.591587))


def test_fishers_intervals():
    assert inference.correlation_interval(0.5, 100) == pytest.approx((0.336643, 0.634140), abs=1e-6)
    assert inference.correlation_interval(0.5, 100, among=10) == pytest.approx((0.258308, 0.682787), abs=1e-6)
    rows = np.random.default_rng(1).normal(size=(100, 5)).cumsum(1)
    found, r = inference.fit_correlations(rows), stats.pearsonr(rows[:, 0], rows[:, 3])
    assert found.values["x1", "x4"] == pytest.approx(r.statistic)
    assert found.intervals["x1", "x4"] == pytest.approx(tuple(r.confidence_interval(0.995)))


@pytest.mark.parametrize(
    "truth",
    [
        sfem.Normal(mean=-3e-7, cov=0.3),
        sfem.Lognormal(mean=2e11, cov=0.6),
        sfem.Gumbel(mean=5e4, cov=0.5),
        sfem.Weibull(mean=40, cov=0.15),
        sfem.Gamma(mean=1e-5, cov=0.6),
        sfem.Uniform(lower=2, upper=3),
        sfem.Beta(alpha=2, beta=1.5),
    ],
    ids=lambda own: type(own).__name__,
)
def test_the_true_family_wins_and_its_line_states_it(truth, study_file, monkeypatch):
    monkeypatch.setattr("sfem_inference.fitting._RESAMPLED_NUMBERS", 0)
    best = inference.fit(drawn(truth, 3000)).best
    assert type(best.distribution) is type(truth)
    assert best.distribution.mean == pytest.approx(truth.mean, abs=4 * truth.std / 3000**0.5)
    stated = sfem.read_study(study_file(f"[variables]\n{best.line('f')}")).problem.inputs.variables["f"].distribution
    assert stated.quantile([0.01, 0.99]) == pytest.approx(best.distribution.quantile([0.01, 0.99]), rel=1e-4)


@settings(max_examples=15)
@given(
    st.sampled_from(["lognormal", "gumbel", "weibull", "gamma", "rayleigh"]), st.integers(-12, 12), st.integers(0, 99)
)
def test_no_nearby_parameters_are_likelier_in_any_units(name, exponent, seed):
    values, family = drawn(sfem.Gamma(mean=10.0**exponent, cov=0.3), 12, seed), getattr(sfem, name.capitalize())
    keys = estimate(name, values, by_moments=False)
    others = [family(**keys | {key: keys[key] * factor}) for key in keys for factor in (0.999, 1.001)]
    assert family(**keys).log_pdf(values).sum() > max(own.log_pdf(values).sum() for own in others)


def test_the_bootstrap_agrees_with_normal_theory():
    values = drawn(sfem.Normal(mean=10, std=2), 25)
    best, sample = inference.fit(values, distributions=["gaussian"]).best, inference.describe(values)
    assert best.kolmogorov_smirnov == pytest.approx(stats.kstest(values, best.distribution.cdf).statistic)
    # A 2.5% quantile of 2,000 resamples has an error of 0.07 standard errors.
    judged = best.assess(resamples=2000)
    assert judged.mean_interval == pytest.approx(sample.mean_interval(), abs=0.28 * sample.std / 5)
    assert judged.std_interval == pytest.approx(sample.std_interval(), rel=0.05)
    peer = stats.goodness_of_fit(stats.norm, values, n_mc_samples=2000, rng=1)
    assert judged.anderson_darling_p == pytest.approx(peer.pvalue, abs=0.06)


def test_a_fit_that_suits_nothing_says_so():
    values = drawn(sfem.Normal(mean=10, std=1), 200) + 8 * (np.arange(200) % 3 == 0)
    with pytest.warns(sfem.SfemWarning, match="does not suit the data"):
        inference.fit(values, distributions=["normal", "lognormal"], method="moments")


def test_the_command(command, tmp_path):
    values = drawn(sfem.Lognormal(mean=30, cov=0.8), 300)
    rows = "".join(f"C{n};{value:.6f};{n % 7}\n".replace(".", ",") for n, value in enumerate(values))
    (tmp_path / "cubes.csv").write_text(f"Cubes\n\nname;Güte (MPa);age\n{rows}", encoding="utf-16")
    summary = json.loads(command("fit", "cubes.csv", "--column", "güte", "--json").stdout)
    best = summary["fits"][0]
    assert (summary["count"], best["distribution"]) == (300, "lognormal")
    assert best["mean"] == pytest.approx(np.exp(np.log(values).mean() + np.log(values).var() / 2))
    printed = command("fit", "cubes.csv", "--column", "Güte", "--method", "moments", "--distribution", "normal").stdout
    stated = tomllib.loads(printed[printed.index("[variables]") :])["variables"]["Gute"]
    assert (stated["mean"], stated["std"]) == pytest.approx((values.mean(), values.std(ddof=1)), rel=1e-5)
    refused = command("fit", "cubes.csv")
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert "cubes.csv: there are several columns of numbers: Güte (MPa), age" in refused.stderr


def test_the_probability_plot_shows_the_sorted_values(tmp_path):
    values = drawn(sfem.Normal(mean=0, std=1), 30)
    figure = inference.fit(values, distributions=["normal"]).plot(save=tmp_path / "paper.png")
    x, y = figure.axes[0].lines[-1].get_data()
    assert y == pytest.approx(np.sort(values))
    assert x == pytest.approx(values.mean() + values.std() * stats.probplot(values)[0][0], abs=0.01)


@pytest.mark.parametrize(
    ("data", "options", "complaint"),
    [
        ([1, 2], {}, "at least 3 numbers"),
        ([2, 2, 2], {}, "no scatter"),
        ([1, np.nan, 2], {}, "entry 2 is nan"),
        ([-1, 1, 2], {"distributions": ["lognormal"]}, "does not allow values from -1"),
        ([3, 1, 2], {"distributions": ["norml"]}, "Did you mean 'normal'"),
        ([3, 1, 2], {"column": "a"}, "among the columns"),
    ],
)
def test_bad_data_are_refused(data, options, complaint):
    with pytest.raises(sfem.InputError, match=complaint):
        inference.fit(data, **options)


def test_the_length_of_an_exponential_model_is_that_of_the_autoregression():
    x, generator = np.arange(600.0), np.random.default_rng(1)
    values = 5 + np.linalg.cholesky(np.exp(-abs(x[:, None] - x) / 4)) @ generator.normal(size=600)
    best = inference.fit_field(x, values, models=["exponential"]).best
    r = np.corrcoef(values[:-1], values[1:])[0, 1]
    reach = 1.96 * np.sqrt((1 - r * r) / 600)
    # The restricted likelihood removes a bias of about (1 + r) / n in r.
    assert np.exp(-1 / np.array([best.length, *best.intervals[0]])) == pytest.approx(
        [r, r - reach, r + reach], abs=0.01
    )


def test_a_lognormal_field_is_recovered_with_its_model():
    generator = np.random.default_rng(1)
    points = generator.uniform(0, 10, (40, 2))
    truth = sfem.RandomField("E", sfem.Lognormal(mean=30, cov=0.8), correlation="exponential", length=[6, 1.5])
    values = sfem.sample_field(truth, points, 60, seed=1).values
    best = inference.fit_field(
        points, values, distribution="lognormal", models=["exponential", "rational"], by_axis=True
    ).best
    assert best.model == "exponential"
    for length, true, (lower, upper) in zip(best.length, (6, 1.5), best.intervals, strict=True):
        assert abs(np.log(length / true)) < np.log(upper / lower) < 0.5
    stated = tomllib.loads(best.table("E"))["fields"]["E"]
    assert stated["correlation"]["length"] == pytest.approx(best.field("E").correlation["length"], rel=1e-3)


def test_noise_is_told_from_the_field():
    x, generator = np.linspace(0, 10, 50), np.random.default_rng(1)
    covariance = np.exp(-((x[:, None] - x) ** 2)) + 0.3**2 * np.eye(50)
    values = generator.multivariate_normal(np.zeros(50), covariance, 20)
    best = inference.fit_field(x, values, models=["squared-exponential"], noisy=True).best
    assert best.noise == pytest.approx(0.3, rel=4 / (2 * 700) ** 0.5)
    with pytest.warns(sfem.SfemWarning, match="too far apart"):
        inference.fit_field(x, (-1.0) ** np.arange(50), models=["exponential"])


@pytest.mark.filterwarnings("ignore::sfem.SfemWarning")
@pytest.mark.parametrize(("name", "shape"), [("genextreme", -0.1), ("weibull_min", 2.2), ("weibull_max", 3.0)])
def test_a_family_of_scipy_is_fitted_at_least_as_well_as_by_the_truth(name, shape):
    truth = getattr(stats, name)(shape, 500, 100)
    for seed in range(4):
        values = truth.rvs(40, random_state=seed)
        assert getattr(stats, name)(**estimate(name, values, False)).logpdf(values).sum() >= truth.logpdf(values).sum()


@pytest.mark.parametrize(("first", "is_doubted"), [("0", True), ("33", True), ("0.45", True), ("32.7", False)])
def test_a_first_row_that_may_be_a_heading_is_pointed_out(command, tmp_path, first, is_doubted):
    (tmp_path / "cubes.csv").write_text(f"{first}\n31.2\n35.5\n29.8\n33.4\n36.1\n")
    done = command("fit", "cubes.csv", "--distribution", "normal")
    assert f"6 values of column 1 (no heading; the first value is {first})" in done.stdout
    assert ("If it is a heading" in " ".join(done.stderr.split())) == is_doubted
    assert bool(inference.Empirical(file=tmp_path / "cubes.csv").warnings) == is_doubted
