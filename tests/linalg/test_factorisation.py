import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

from sfem.linalg.dense import DenseMap, exponential
from sfem.linalg.envelope import Envelope, EnvelopeSolve
from sfem.linalg.factorisation import Factorisation
from sfem.linalg.once import OneSolve
from sfem.linalg.pattern import Pattern
from sfem.linalg.products import SparseMap, multiply, pair_products

cases = st.tuples(st.integers(1, 70), st.floats(0, 0.6), st.integers(1, 21), st.integers(0, 2**16))


def random_batch(size, density, samples, seed, definite=True):
    generator = np.random.default_rng(seed)
    rows, columns = np.nonzero(generator.random((size, size)) < density**2)
    pattern = Pattern(size, rows, columns, early=generator.random(size) < 0.1)
    entries = generator.normal(size=(len(pattern), samples))
    if definite:
        entries[pattern.diagonal] = 0.1 + multiply(pattern, np.abs(entries), np.ones((size, 1)))
    return pattern, entries, generator.normal(size=(size, samples))


def superlu(pattern, entries, loads):
    return np.stack([splu(pattern.matrix(own)).solve(loads[..., i].copy()) for i, own in enumerate(entries.T)], -1)


@given(cases, st.booleans())
def test_agrees_with_superlu_on_any_pattern_and_batch_size(case, announced):
    pattern, entries, loads = random_batch(*case)
    factor = Factorisation(pattern, entries, loads if announced else None)
    assert factor.positive_definite.all()
    for _ in range(2):
        np.testing.assert_allclose(factor.solve(loads), superlu(pattern, entries, loads), rtol=1e-9, atol=1e-12)


@given(cases)
def test_indefinite_matrices_are_solved_and_their_inertia_is_counted(case):
    pattern, entries, loads = random_batch(*case, definite=False)
    factor = Factorisation(pattern, entries)
    eigenvalues = np.array([np.linalg.eigvalsh(pattern.matrix(own).toarray()) for own in entries.T])
    np.testing.assert_array_equal(factor.negative_pivots, (eigenvalues < 0).sum(1))
    expected = superlu(pattern, entries, loads)
    np.testing.assert_allclose(factor.solve(loads), expected, atol=1e-8 * np.abs(expected).max())


@given(cases, st.sampled_from([np.nan, np.inf, 0.0, -1.0]))
def test_a_bad_sample_spoils_only_its_own_lane(case, poison):
    pattern, entries, loads = random_batch(*case)
    clean, bad = Factorisation(pattern, entries).solve(loads), case[3] % case[2]
    entries[:, bad] = poison * np.abs(entries[:, bad])
    factor = Factorisation(pattern, entries)
    others = np.arange(case[2]) != bad
    np.testing.assert_array_equal(factor.positive_definite, others)
    np.testing.assert_array_equal(factor.solve(loads)[:, others], clean[:, others])


def test_a_sample_that_needs_pivoting_is_still_solved():
    pattern = Pattern(3, np.array([1, 2, 2]), np.array([0, 0, 1]))
    entries = np.ones((6, 2))
    entries[pattern.diagonal] = [0.0, 3.0]
    solution = Factorisation(pattern, entries).solve(np.array([[5.0], [4.0], [3.0]]))
    np.testing.assert_allclose(solution, [[1, 1.3], [2, 0.8], [3, 0.3]])


def test_one_matrix_serves_many_samples_and_several_loads():
    pattern, entries, _ = random_batch(40, 0.3, 1, 0)
    loads = np.random.default_rng(1).normal(size=(40, 3, 19))
    expected = superlu(pattern, np.repeat(entries, 19, axis=1), loads)
    np.testing.assert_allclose(Factorisation(pattern, entries).solve(loads), expected, rtol=1e-9)


def test_a_grid_with_large_fronts():
    line = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(12, 12))
    matrix = sp.coo_array(sp.tril(sp.kronsum(sp.kronsum(line, line), line)))
    pattern = Pattern(12**3, matrix.row, matrix.col)
    entries = np.zeros((len(pattern), 1))
    entries[pattern.find(matrix.row, matrix.col), 0] = matrix.data
    loads = np.random.default_rng(0).normal(size=(12**3, 1))
    np.testing.assert_allclose(
        Factorisation(pattern, entries).solve(loads), superlu(pattern, entries, loads), atol=1e-12
    )


@given(cases)
def test_products(case):
    pattern, entries, vectors = random_batch(*case, definite=False)
    matrices = np.array([pattern.matrix(own).toarray() for own in entries.T])
    product = multiply(pattern, entries, vectors)
    np.testing.assert_allclose(product, np.einsum("sij,js->is", matrices, vectors), atol=1e-12)
    left = vectors[::-1]
    assert (pair_products(pattern, left, vectors) * entries).sum(0) == pytest.approx((left * product).sum(0))
    for operator in (SparseMap(matrices[0][1:]), DenseMap(matrices[0][1:])):
        np.testing.assert_allclose(operator @ vectors, matrices[0][1:] @ vectors, atol=1e-12)


@given(st.integers(1, 60), st.integers(0, 12), st.integers(1, 19), st.booleans(), st.integers(0, 2**32 - 1))
def test_single_solves_agree_with_a_dense_one(size, band, samples, shared_load, seed):
    generator = np.random.default_rng(seed)
    rows = generator.integers(0, size, 4 * size)
    pattern = Pattern(size, rows, np.maximum(rows - generator.integers(0, band + 1, len(rows)), 0))
    operator = SparseMap(sp.random_array((len(pattern), 5), density=0.5, rng=generator))
    constant = np.where(pattern.rows == pattern.columns, 150.0, generator.normal(size=len(pattern)))
    factors, wanted = generator.uniform(-1, 1, (5, samples)), generator.random(size) < generator.random()
    factors[:, 0] *= 1e4
    loads = generator.normal(size=(size, 1, 1 if shared_load else samples))
    matrices = np.array([pattern.matrix(own).toarray() for own in (constant[:, None] + operator.matrix @ factors).T])
    definite = np.linalg.eigvalsh(matrices)[:, 0] > 0
    expected = np.linalg.solve(matrices, loads.transpose(2, 0, 1))[..., 0].T
    envelope = EnvelopeSolve(Envelope.cheapest(pattern, wanted), operator, constant)
    for solve in (envelope, OneSolve(pattern, wanted, operator, constant)):
        solution, sound = solve(factors, loads, 1e-12)
        assert sound.tolist() == definite.tolist()
        assert solution[wanted, 0][:, sound] == pytest.approx(expected[wanted][:, sound], rel=1e-7, abs=1e-12)


@given(st.integers(1, 5), st.integers(1, 19), st.floats(0, 400), st.floats(-50, 50), st.integers(0, 2**16))
def test_the_exponential_of_a_batch_is_numpys(rows, samples, scale, shift, seed):
    values = np.random.default_rng(seed).normal(size=(rows, samples))
    with np.errstate(over="ignore"):
        powers = shift + scale * values
        found, expected = exponential(values, scale, shift), np.exp(powers)
    # A fused product rounds the power itself differently.
    allowed = np.finfo(float).eps * (4 + np.abs(powers).max() + abs(shift))
    np.testing.assert_allclose(found, expected, rtol=allowed, atol=1e-320)


def test_the_exponential_keeps_what_is_not_finite():
    values = np.array([[np.nan, np.inf, -np.inf, 0.0, 709.0, -745.0, 1e300, -1e300, 1.0]])
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(exponential(values, 1.0, 0.0), np.exp(values), rtol=1e-15)
