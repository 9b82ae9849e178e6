import json

import numpy as np
import pytest
from scipy import integrate, special, stats

import sfem
from sfem_inference import PosteriorDensity, Predictive, hamiltonian
from support import lognormal, standard_normals

METHOD = "bayesian-updating"
ROWS = np.array([[1, 2, 0, -1], [0, 1, 1, 0.5], [1, 0, -1, 2]])
OBSERVED = {"measurements": {"a": [1.9, 2.1], "b": -0.4}, "noise": {"a": 0.1, "b": 0.02}}


def linear(exact=True):
    inputs = standard_normals("u0", "u1", "u2", "u3")
    if exact:
        return sfem.Problem(
            {
                name: sum(own * u for own, u in zip(row, inputs, strict=True))
                for name, row in zip("abc", ROWS, strict=True)
            }
        )
    return sfem.FunctionProblem(lambda **u: dict(zip("abc", ROWS @ [*u.values()], strict=True)), inputs)


def conditional(rows, data, noise):
    """The posterior mean and covariance of standard normal variables, and the evidence."""
    total = rows @ rows.T + np.diag(np.square(noise))
    gain = np.linalg.solve(total, rows).T
    return gain @ data, np.eye(len(gain)) - gain @ rows, stats.multivariate_normal(cov=total).logpdf(data)


MEAN, COVARIANCE, EVIDENCE = conditional(ROWS[[0, 0, 1]], [1.9, 2.1, -0.4], [0.1, 0.1, 0.02])


def assert_matches(statistics, mean, std):
    assert statistics.mean == pytest.approx(mean, abs=4.5 * statistics.mean_error)
    assert statistics.std == pytest.approx(std, abs=4.5 * statistics.std_error)
    assert statistics.mean_error < 0.1 * std


def assert_pf(result, pf):
    assert result.converged
    assert abs(np.log(result.pf / pf)) < 4 * result.details["cov"]


@pytest.mark.parametrize("exact", [True, False])
def test_a_linear_gaussian_posterior_and_its_evidence(exact):
    after = sfem.propagate(linear(exact), METHOD, seed=1, **OBSERVED)
    for name, row in {**dict(zip("abc", ROWS, strict=True)), "u1": np.eye(4)[1]}.items():
        assert_matches(after[name], row @ MEAN, (row @ COVARIANCE @ row) ** 0.5)
    assert abs(after.log_evidence - EVIDENCE) < 4.5 * after.log_evidence_error < 1
    assert (after.converged, after.warnings, after.gradients > 0) == (True, (), exact)


def test_the_updated_failure_probability():
    limit = ROWS[2] @ MEAN + 4.5 * (ROWS[2] @ COVARIANCE @ ROWS[2]) ** 0.5
    assert_pf(sfem.failure_probability(linear(), f"{limit} - c", METHOD, seed=1, **OBSERVED), stats.norm.sf(4.5))


def test_chains_on_a_problems_posterior():
    density = PosteriorDensity(linear(), **OBSERVED)
    chains = hamiltonian(
        density.gradient, np.tile(MEAN, (32, 1)), 200, warmup=5, step=0.8, covariance=COVARIANCE, seed=1
    )
    assert (abs(chains.mean - MEAN) < 4 * chains.mean_error).all()
    assert density(MEAN) == pytest.approx(EVIDENCE - 0.5 * np.linalg.slogdet(COVARIANCE)[1])


def test_two_peaks_keep_their_shares():
    def density(x):
        return stats.norm.pdf(x, 0.3) * stats.norm.pdf(2, x * x, 0.2)

    problem = sfem.Problem({"right": "x > 0"}, [sfem.RandomVariable("x", sfem.Normal(mean=0.3, std=1))])
    after = sfem.propagate(problem, METHOD, measurements={"x**2": 2}, noise=0.2, samples=4000, seed=1)
    left, right = integrate.quad(density, -3, 0)[0], integrate.quad(density, 0, 3)[0]
    assert after["right"].mean == pytest.approx(right / (left + right), abs=4.5 * after["right"].mean_error)
    assert after.log_evidence == pytest.approx(np.log(left + right), abs=4.5 * after.log_evidence_error)


def test_uncertain_noise_and_a_stated_likelihood():
    s, readings = np.linspace(0.01, 15, 3000), [0.5, -1.5, 2.0]
    weights = (
        stats.norm.pdf(np.array(readings)[:, None], 0, s).prod(0) * np.exp(-s) * sfem.Lognormal(mean=1, cov=1).pdf(s)
    )
    mean = np.average(s, weights=weights)
    problem = sfem.Problem({"zero": 0}, [lognormal("s", 1, 1)])
    after = sfem.propagate(problem, METHOD, measurements={"zero": readings}, noise="s", log_likelihood="-s", seed=1)
    assert_matches(after["s"], mean, np.average((s - mean) ** 2, weights=weights) ** 0.5)


def test_a_survived_proof_load():
    problem = sfem.Problem({"margin": "4 + r - s"}, standard_normals("r", "s"))
    pf = integrate.quad(lambda r: stats.norm.pdf(r) * stats.norm.sf(4 + r), -1, 9)[0] / stats.norm.sf(-1)
    result = sfem.failure_probability(problem, method=METHOD, survived="r + 1", seed=1)
    assert_pf(result, pf)
    assert abs(result.details["log_evidence"] - stats.norm.logsf(-1)) < 4.5 * result.details["log_evidence_error"]


@pytest.mark.parametrize(
    ("limit_state", "pf"),
    [
        ("min(1 - a/5, 10 * (3.5 - b))", 2.3292e-4),
        ("min(1, 3 - a)", 1.3499e-3),
        ("2.5 - floor(a)", 1.3499e-3),
        ("a - 100", 1),
        ("3 - a * b", 9.8193e-3),
        ("3 - a - 0.25 * b**2", 6.6708e-3),
    ],
)
def test_awkward_limit_states(limit_state, pf):
    problem = sfem.Problem({}, standard_normals("a", "b", "c"))
    result = sfem.failure_probability(problem, limit_state, METHOD, measurements={"c": 1}, noise=1, seed=1)
    assert result.converged
    assert result.pf == pytest.approx(pf, rel=4 * result.details["cov"] + 1e-12)


def test_undefined_and_impossible_failures():
    problem, observed = sfem.Problem({}, standard_normals("a", "c")), {"measurements": {"c": 1}, "noise": 1, "seed": 1}
    with pytest.warns(sfem.SfemWarning):
        both = sfem.failure_probability(problem, "sqrt(2 + a) - 0.5", METHOD, **observed)
        never = sfem.failure_probability(problem, "1 + a**2", METHOD, **observed)
    assert_pf(both, 0.017309)
    assert both.interval[1] > 0.040059
    assert (never.pf, never.converged) == (None, False)


@pytest.mark.parametrize(
    ("readings", "complaint"), [([0, 1], "misses the measurements"), ([6], "far out in its prior")]
)
def test_data_that_contradict_the_model_are_flagged(readings, complaint):
    with pytest.warns(sfem.SfemWarning, match=complaint):
        sfem.propagate(sfem.Problem({}, standard_normals("a")), METHOD, measurements={"a": readings}, noise=0.1, seed=1)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({}, "nothing was observed"),
        ({"measurements": {"a": 1}}, "noise: `measurements` need"),
        ({"measurements": {"aa": 1}, "noise": 1}, "measurements: unknown name 'aa'"),
        ({"measurements": {"a": 1}, "noise": 0}, "noise: a positive number"),
        ({"measurements": {"a": 1}, "noise": {"b": 1}}, "each of a; got b"),
        ({"measurements": {"a": "high"}, "noise": 1}, "a: numbers are needed"),
        ({"measurements": {"1": 0.3}, "noise": 1}, "measurements: 1 is a constant"),
        ({"survived": "a > 1"}, "survived: it is a condition"),
        ({"survived": "-1 - a**2"}, "survived: no values"),
    ],
)
def test_bad_observations_are_refused(keys, complaint):
    with pytest.raises(sfem.InputError, match=complaint):
        sfem.propagate(linear(), METHOD, seed=1, **keys)


BAR = """
    seed = 1
    mesh = { shape = "line", start = 0, end = 4, divisions = 8 }
    parts = [{ element = "rod", E = 1, A = 1 }]
    supports = [{ at = "start", fix = "all" }, { at = "line", fix = ["uy"] }]
    loads = [{ at = "line", line_load = ["p", 0] }]
    responses = { middle = { quantity = "ux", at = [2] }, tip = { quantity = "ux", at = "end" } }
    runs.after = { method = "bayesian-updating", measurements = "gauges.csv", noise = 0.2 }

    [fields.p]
    distribution = "normal"
    mean = 1
    std = 0.5
    correlation = { model = "exponential", length = 1.5 }
    discretiser = "midpoint"
    expansion = "cholesky"
"""


def test_the_posterior_field_of_a_study(study_file, command, tmp_path):
    study_file("day,middle,tip\nMonday,7.5,9\n", "gauges.csv")
    done = command("run", study_file(BAR), "--json", "--no-report")
    run = json.loads(done.stdout)["runs"]["after"]
    x = np.arange(0.25, 4, 0.5)
    root = 0.5 * np.linalg.cholesky(np.exp(-abs(x[:, None] - x) / 1.5))
    mean, covariance, evidence = conditional(0.5 * np.minimum(x, [[2], [4]]) @ root, [7.5 - 6, 9 - 8], [0.2, 0.2])
    table = np.genfromtxt(tmp_path / "study_results/runs/after/p_posterior.csv", delimiter=",", names=True)
    std = np.diag(root @ covariance @ root.T) ** 0.5
    assert (abs(table["mean"] - 1 - root @ mean) < 4.5 * std / 800**0.5).all()
    assert table["std"] == pytest.approx(std, rel=4.5 / 1600**0.5)
    assert run["log_evidence"] == pytest.approx(evidence, abs=4.5 * run["log_evidence_error"])
    assert b"p_std" in (tmp_path / "study_results/runs/after/fields.vtu").read_bytes()


def test_a_frequency_updates_a_stiffness():
    model = sfem.Model(sfem.line(0, 1, 1))
    model.add("line", "rod", E=sfem.RandomVariable("k", sfem.Lognormal(log_mean=0, log_std=0.5)), A=1)
    model.add("end", "mass", mass=1)
    model.fix("start", "all")
    model.fix("end", "uy")
    problem = model.problem(sfem.Modal(modes=1), f=sfem.Response("frequency", mode=1), log_k="log(k)")
    after = sfem.propagate(problem, METHOD, measurements={"log(2 * pi * f)": 0.2}, noise=0.05, samples=500, seed=1)
    assert_matches(after["log_k"], 0.4 * 100 / 104, 104**-0.5)


def uncertain_margin(spread, correlation=0.0):
    strength = Predictive(family="normal", parameters={"mean": sfem.Normal(mean=5, std=spread), "std": 1})
    inputs = [sfem.RandomVariable("r", strength), *standard_normals("s")]
    return sfem.Problem({"margin": "r - s"}, inputs, correlations={("r", "s"): correlation})


def test_a_credible_band_by_reweighting():
    result = sfem.failure_probability(uncertain_margin(0.4), method="credible-band", seed=1)
    exact = special.ndtr(-stats.norm.isf([0.05, 0.5, 0.95], 5, 0.4) / 2**0.5)
    assert result.details["reweighted"]
    assert (abs([result.band[0], result.median, result.band[1]] - exact) < 4 * np.array(result.errors)).all()
    assert (result.errors < 0.15 * exact).all()
    assert result.pf == pytest.approx(special.ndtr(-5 / 2.16**0.5), rel=0.2)


@pytest.mark.parametrize(("spread", "correlation"), [(3, 0), (0.4, 0.5)])
def test_where_reweighting_is_unsound_each_draw_is_analysed(spread, correlation):
    options = {"reliability": "form", "draws": 20, "samples": 2000, "seed": 1}
    result = sfem.failure_probability(uncertain_margin(spread, correlation), method="credible-band", **options)
    draws = result.tables["draws"]
    assert not result.details["reweighted"]
    assert draws["pf"] == pytest.approx(special.ndtr(-draws["r_mean"] / (2 - 2 * correlation) ** 0.5), rel=1e-2)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"reliability": {"method": METHOD, "survived": "r - 4"}}, "reliability: .*cannot serve"),
        ({"reweight": False, "samples": 500}, "samples: .*only with `reweight`"),
    ],
)
def test_a_band_refuses_what_it_would_ignore(options, complaint):
    with pytest.raises(sfem.InputError, match=complaint):
        sfem.failure_probability(uncertain_margin(0.4), method="credible-band", **options)


def test_the_quantiles_of_a_posterior_can_be_chosen():
    problem = sfem.Problem({}, standard_normals("a"))
    after = sfem.propagate(problem, METHOD, measurements={"a": 1}, noise=1, quantiles=[0.25], seed=1)["a"]
    assert after.quantiles == pytest.approx(
        {0.25: stats.norm.ppf(0.25, 0.5, 0.5**0.5)}, abs=4.5 * after.quantile_errors[0.25]
    )
