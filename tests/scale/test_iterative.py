"""Conjugate gradients against the direct solver."""

import numpy as np
import pytest

import sfem
from sfem import Response, Static
from sfem.linalg.conjugate import pays
from sfem.linalg.mean_factor import WIDTH
from support import assert_gradients_match_differences, lognormal, lognormal_field


def block(cov=0.2, divisions=(6, 3, 3), **options):
    model = sfem.Model(sfem.box((2, 1, 1), divisions))
    model.add(None, "solid", E=lognormal_field("E", 30e9, cov, 0.5, 20), nu=0.3)
    model.fix("left", "all")
    model.fix((2, 1, 1), ux=1e-5)
    model.load("right", traction=(0, 0, -lognormal("p", 1e6, 0.1)))
    responses = {"tip": Response("uz", at=(2, 0, 0)), "peak": Response("von_mises", reduce="max")}
    return model.problem(Static(**options), **responses)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-11])
def test_the_error_keeps_to_the_tolerance(tolerance):
    iterative, direct = block(solver="iterative", tolerance=tolerance), block(solver="direct")
    u = np.random.default_rng(0).normal(size=(37, direct.dimension))
    errors = np.abs(iterative.evaluate(u)["tip"] / direct.evaluate(u)["tip"] - 1)
    assert 0 < errors.max() < tolerance


def test_samples_that_it_cannot_finish_go_to_the_direct_solver():
    iterative, direct = block(1.0, solver="iterative"), block(1.0, solver="direct")
    u = np.random.default_rng(0).normal(size=(20, direct.dimension)) * np.tile([0.1, 4], 10)[:, None]
    found, exact = iterative.evaluate(u)["peak"], direct.evaluate(u)["peak"]
    assert found == pytest.approx(exact, rel=1e-6)
    assert (found[1::2] == exact[1::2]).any()


def test_its_gradients():
    assert_gradients_match_differences(block(solver="iterative", tolerance=1e-12))


def test_it_is_chosen_for_a_bulky_solid_and_not_for_a_sheet():
    model = sfem.Model(sfem.rectangle((4, 1), (60, 15)))
    model.add(None, "plane-stress", E=lognormal("E", 1, 0.1), nu=0.3, thickness=1)
    model.fix("left", "all")
    assert not pays(model.problem().structure.pattern)
    model = sfem.Model(sfem.box((1, 1, 1), (11, 11, 11), cell="tetra"))
    model.add(None, "solid", E=lognormal("E", 1, 0.1), nu=0.3)
    model.fix("left", "all")
    model.load("right", traction=(1, 0, 0))
    problem = model.problem(u=Response("ux", at="right", reduce="mean"), product="u * E")
    assert problem.solver.least_batch == WIDTH
    assert problem.evaluate([[-2.0], [0.5]])["product"] == pytest.approx(problem.nominal()["product"], rel=1e-8)
