import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sfem
from sfem.extend import Run
from sfem.problem.streams import normal_rows
from support import lognormal, lognormal_field, standard_normals


@pytest.fixture(scope="module")
def plate():
    model = sfem.Model(sfem.rectangle((2, 1), (24, 12), cell="triangle"))
    model.add(None, "plane-stress", E=lognormal_field("E", 1, 0.2, 1.0, terms=12), nu=0.3, thickness=1)
    model.fix("left", "all")
    model.load("right", traction=(lognormal("p", 1, 0.1), 0))
    return model.problem(tip=sfem.Response("ux", at=(2, 1)), peak=sfem.Response("von_mises", reduce="max"))


@given(st.integers(1, 5000), st.integers(0, 300), st.integers(0, 40), st.integers(0, 40))
def test_a_point_depends_on_the_seed_and_its_index_alone(dimension, start, count, lead):
    longer = normal_rows(7, dimension, max(start - lead, 0), start + count + 3)
    np.testing.assert_array_equal(normal_rows(7, dimension, start, start + count), longer[min(lead, start) :][:count])


def test_a_short_run_starts_a_longer_one_for_any_number_of_workers(plate):
    several_batches = 5 * plate.batch_size // 2
    sizes = [(2, 1), (3, 1), (several_batches, 1), (several_batches, 3)]
    two, three, alone, shared = (
        sfem.propagate(plate, samples=count, seed=5, workers=workers) for count, workers in sizes
    )
    for name in ("p", "tip", "peak"):
        for shorter, longer in ((two, three), (three, alone), (alone, shared)):
            np.testing.assert_array_equal(shorter.samples[name], longer.samples[name][: shorter.evaluations])
    np.testing.assert_array_equal(alone.fields["von_mises"].std, shared.fields["von_mises"].std)


def test_a_drawn_seed_is_recorded(plate):
    first, second = (sfem.propagate(plate, samples=2) for _ in range(2))
    assert first["tip"].mean != second["tip"].mean
    assert sfem.propagate(plate, samples=2, seed=first.seed)["tip"].mean == first["tip"].mean


def test_streamed_statistics_equal_those_of_the_stored_fields(plate):
    result, run = sfem.propagate(plate, samples=300, seed=2), Run(plate, seed=2)
    batches = list(run.fields(run.normal(0, 300)))
    for name in ("displacement", "sxx", "von_mises"):
        values = np.concatenate([batch[name].values for batch in batches], axis=-1)
        np.testing.assert_allclose(result.fields[name].mean, values.mean(-1), atol=1e-13)
        np.testing.assert_allclose(result.fields[name].std, values.std(-1, ddof=1), atol=1e-13)


def test_memory_does_not_grow_with_samples_times_nodes(plate):
    def peak(samples):
        tracemalloc.start()
        sfem.propagate(plate, samples=samples, seed=1, workers=1)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(500)
    # One displacement field would be 5,200 bytes a sample.
    assert peak(2500) - peak(500) < 2000 * 200


@pytest.mark.parametrize("vectorised", [True, False])
def test_a_function_is_a_problem(vectorised):
    points = []

    def margin(R, S):
        points.append(np.size(R))
        return {"g": R - S, "ratio": S / R}

    inputs = [lognormal("R", 4, 0.1), sfem.RandomVariable("S", sfem.Normal(mean=2, std=0.3))]
    problem = sfem.FunctionProblem(margin, inputs, vectorised=vectorised)
    result = sfem.propagate(problem, samples=100, seed=1)
    assert sum(points) == result.evaluations == 100
    assert max(points) == (100 if vectorised else 1)
    np.testing.assert_array_equal(result.samples["g"], result.samples["R"] - result.samples["S"])
    assert problem.nominal() == {"g": 2, "ratio": 0.5}


@pytest.mark.parametrize("gradient", [None, lambda a, b: {"a": 2 * a * b, "b": a * a}])
def test_gradients_of_a_function_do_not_depend_on_its_units(gradient):
    inputs = [
        sfem.RandomVariable("a", sfem.Normal(mean=2e11, std=1e10)),
        sfem.RandomVariable("b", sfem.Normal(mean=3e-9, std=1e-10)),
    ]
    run = Run(sfem.FunctionProblem(lambda a, b: a * a * b, inputs, gradient=gradient))
    assert run.gradient([0, 0])[1]["value"][0] == pytest.approx([1.2e13, 4e12], rel=1e-8)
    assert (run.ledger.evaluations, run.ledger.gradients) == ((1, 1) if gradient else (5, 0))


def test_a_function_that_is_not_vectorised_after_all_is_refused():
    problem = sfem.FunctionProblem(lambda u: np.max([u, -u]), standard_normals("u"))
    with pytest.raises(sfem.InputError, match="vectorised=False"):
        sfem.propagate(problem, samples=10)


@pytest.fixture(params=["expression", "function"])
def partly_undefined(request):
    if request.param == "expression":
        return sfem.Problem({"value": "sqrt(2 + U) - 0.5"}, standard_normals("U"))
    return sfem.FunctionProblem(lambda U: math.sqrt(2 + U) - 0.5, standard_normals("U"), vectorised=False)


def test_undefined_samples_are_counted_and_widen_the_interval(partly_undefined):
    count = 20_000

    def within_four_errors(found, exact):
        return abs(found - exact) < 4 * math.sqrt(exact / count)

    with pytest.warns(sfem.SfemWarning, match="samples are undefined"):
        reported = sfem.failure_probability(partly_undefined, "value", "monte-carlo", samples=count, seed=1)
        failed = sfem.failure_probability(
            partly_undefined, "value", "monte-carlo", samples=count, seed=1, undefined="failure"
        )
    assert within_four_errors(reported.undefined / count, 0.02275)
    assert within_four_errors(failed.pf, 0.040059)
    assert reported.interval[0] < failed.pf - reported.undefined / count < failed.pf < reported.interval[1]
    assert within_four_errors(failed.pf - reported.undefined / count, 0.017309)


def test_the_first_undefined_sample_can_stop_the_run(partly_undefined):
    u = normal_rows(1, 1, 0, 1000)[:, 0]
    first = np.argmax(u < -2)
    with pytest.raises(sfem.UndefinedSampleError, match=f"sample {first} .* U = {u[first]:.9g}"):
        sfem.propagate(partly_undefined, seed=1, undefined="error")


@pytest.mark.parametrize(
    ("ask", "complaint"),
    [
        (lambda p: sfem.propagate(p, "monte-calro"), "Did you mean 'monte-carlo'"),
        (lambda p: sfem.propagate(p, sample=10), "Did you mean 'samples'"),
        (lambda p: sfem.propagate(p, samples=0), "samples: "),
        (lambda p: sfem.propagate(p, seed=-1), "seed: "),
        (lambda p: sfem.propagate(p, undefined="failure"), "only for a run with a limit state"),
        (lambda p: sfem.failure_probability(p, "1 - tpi", "monte-carlo"), "limit_state: .*Did you mean 'tip'"),
        (lambda p: sfem.failure_probability(p, "tip > 1", "monte-carlo"), "it is a condition"),
        (lambda p: sfem.failure_probability(p, "1 - E", "monte-carlo"), "field E has a value at every point"),
        (lambda p: p.evaluate(np.zeros((2, 3))), r"shape \(samples, 13\)"),
        (lambda p: sfem.propagate(sfem.Problem({"a": 1})), "nothing in the problem is random"),
    ],
)
def test_questions_that_cannot_be_answered(plate, ask, complaint):
    with pytest.raises(sfem.InputError, match=complaint):
        ask(plate)
