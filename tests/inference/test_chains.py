import numpy as np
import pytest
from scipy import stats

import sfem
from sfem_inference import gibbs, hamiltonian, metropolis, particle_filter
from sfem_inference.chains import Hamiltonian

COVARIANCE = np.array([[1e4, 0.95, 0], [0.95, 1e-4, 0], [0, 0, 1]])


def standard(x):
    return -0.5 * (x**2).sum(1)


def skewed(x):
    slopes = -x @ np.linalg.inv(COVARIANCE)
    return 0.5 * (x * slopes).sum(1), slopes


def start(chains, dimension):
    return np.random.default_rng(0).normal(size=(chains, dimension))


@pytest.mark.filterwarnings("ignore::sfem.SfemWarning")
@pytest.mark.parametrize(("step", "rate"), [(1, 0.704833), (2.4, 0.442284)])
def test_the_acceptance_rate_of_normal_steps(step, rate):
    chains = metropolis(standard, start(400, 1), 250, warmup=0, step=step, seed=1)
    assert chains.acceptance == pytest.approx(rate, abs=4 * (0.5 / 100_000) ** 0.5)


def test_a_lopsided_proposal_is_corrected():
    def scaled(x, generator):
        y = x * generator.lognormal(0, 1, x.shape)
        return y, np.log(y / x)[:, 0]

    chains = metropolis(lambda x: 2 * np.log(x[:, 0]) - x[:, 0], np.ones((20, 1)), warmup=50, proposal=scaled, seed=1)
    assert chains.mean == pytest.approx(3, abs=4 * chains.mean_error[0])


def test_gibbs_has_the_known_autocorrelations_and_effective_size():
    def given(other):
        return lambda x, generator: 0.8 * x[:, other] + 0.6 * generator.normal(size=len(x))

    chains = gibbs([given(1), given(0)], start(50, 2), 2000, seed=1)
    x = chains.draws[..., 0]
    assert [np.mean(x[:, lag:] * x[:, :-lag]) / x.var() for lag in (1, 2, 3)] == pytest.approx(
        [0.8**2, 0.8**4, 0.8**6], abs=0.02
    )
    assert chains.effective_size == pytest.approx(100_000 * 0.36 / 1.64, rel=0.1)
    assert chains.converged


def test_the_leapfrog_steps():
    walker = Hamiltonian(lambda x: (standard(x), -x), [[1.0]])
    assert walker.leapfrog(np.zeros((1, 1)), 0.5, 20)[0] == pytest.approx(-0.776041, abs=1e-6)


@pytest.mark.parametrize(("sampler", "density", "draws"), [(hamiltonian, skewed, 500), (metropolis, None, 3000)])
def test_the_warm_up_finds_scales_and_correlations(sampler, density, draws):
    chains = sampler(density or (lambda x: skewed(x)[0]), start(16, 3), draws, seed=1)
    assert chains.converged
    assert (abs(chains.mean) < 4 * chains.mean_error).all()
    assert chains.std == pytest.approx(np.diag(COVARIANCE) ** 0.5, rel=4 / chains.effective_size.min() ** 0.5)


def test_chains_that_disagree_are_flagged():
    with pytest.warns(sfem.SfemWarning) as caught:
        chains = metropolis(lambda x: standard(abs(x) - 20), [[-20.0], [20.0]], 200, step=1, seed=1)
    assert not chains.converged
    assert chains.r_hat > 1.5
    assert "R-hat" in str(caught[0].message)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: metropolis(standard, [1, 2]), "start: points"),
        (lambda: metropolis(lambda x: x, start(4, 2)), "one number for each point"),
        (lambda: metropolis(lambda x: np.full(4, -np.inf), start(4, 2)), "must be positive there"),
        (lambda: hamiltonian(standard, start(4, 2)), "values .* and gradients"),
        (lambda: hamiltonian(skewed, start(4, 3), covariance=-np.eye(3)), "positive definite"),
        (lambda: gibbs([], start(4, 2)), "each of the 2 coordinates"),
    ],
)
def test_bad_chains_are_refused(call, complaint):
    with pytest.raises(sfem.InputError, match=complaint):
        call()


MOTION, SHAKING = np.array([[0.9, 0.3], [-0.3, 0.9]]), 0.4


def filtered(observations, particles):
    return particle_filter(
        observations,
        lambda count, generator: generator.normal(size=(count, 2)),
        lambda x, step, generator: x @ MOTION.T + SHAKING * generator.normal(size=x.shape),
        lambda y, x, step: stats.norm.logpdf(y, x[:, 0], 0.5),
        particles,
        seed=1,
    )


def test_the_particle_filter_matches_kalmans():
    generator, mean, covariance, evidence = np.random.default_rng(1), np.zeros(2), np.eye(2), 0.0
    observations, means, stds = np.full(40, np.nan), [], []
    for step in range(40):
        if step % 7 != 3:
            forecast = stats.norm(mean[0], (covariance[0, 0] + 0.25) ** 0.5)
            observations[step], gain = forecast.rvs(random_state=generator), covariance[0] / forecast.var()
            evidence += forecast.logpdf(observations[step])
            mean, covariance = mean + gain * (observations[step] - mean[0]), covariance - np.outer(gain, covariance[0])
        means.append(mean)
        stds.append(np.diag(covariance) ** 0.5)
        mean, covariance = MOTION @ mean, MOTION @ covariance @ MOTION.T + SHAKING**2 * np.eye(2)
    found = filtered(observations, 20_000)
    assert 0.5 < np.sqrt(np.mean((found.mean - means) ** 2) / np.mean(found.mean_error**2)) < 1.6
    assert (found.mean_error < 0.1 * found.std).all()
    assert found.std == pytest.approx(np.array(stds), rel=4 / found.effective_size.min() ** 0.5)
    assert found.log_evidence == pytest.approx(evidence, abs=4 * found.log_evidence_error)


def test_a_collapse_of_the_particles_is_flagged():
    with pytest.warns(sfem.SfemWarning, match="At step 1"):
        assert not filtered([0, 30], 1000).converged
