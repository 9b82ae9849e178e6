"""Models that are too coarse for their question say so, and the remedies give the closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sfem
from sfem import Response
from sfem.mesh.dividing import divided
from support import lognormal

SPAN, RIGIDITY, MASS = 3.0, 2e5, 5.0


def span(cells=1, **keys):
    model = sfem.Model(divided(sfem.line((0, 0), (SPAN, 0), 1), {"line": cells}))
    model.add("line", "beam", **{"E": 2e9, "A": 0.01, "I": 1e-4, "density": 500} | keys)
    model.fix("start", "ux", "uy")
    model.fix("end", "uy")
    return model


def says(problem, text):
    return any(text in warning for warning in problem.warnings)


@given(st.floats(0.1, 2.9), st.integers(1, 3), st.booleans())
def test_a_point_inside_a_loaded_cell_moves_as_the_beam_does(x, cells, shears):
    model = span(cells, **{"theory": "timoshenko", "G": 8e8, "Ay": 1e-3} if shears else {})
    model.load("line", line_load=(40, -100))
    found = model.problem(**{name: Response(name, at=(x, 0)) for name in ("ux", "uy", "rz")}).nominal()
    bending = x * (SPAN**3 - 2 * SPAN * x**2 + x**3) / (24 * RIGIDITY)
    assert found["uy"] == pytest.approx(-100 * (bending + shears * x * (SPAN - x) / (2 * 8e5)), rel=1e-5)
    assert found["rz"] == pytest.approx(-100 * (SPAN**3 - 6 * SPAN * x**2 + 4 * x**3) / (24 * RIGIDITY), abs=1e-8)
    assert found["ux"] == pytest.approx(40 * x * (SPAN - x / 2) / 2e7, rel=1e-5)


def test_a_point_inside_a_cell_in_space_with_its_gradient():
    model = sfem.Model(sfem.line((0, 0, 0), (0, 4, 0), 1))
    model.add("line", "beam", E=lognormal("E", 5, 0.2), nu=0.3, A=1, Iy=2, Iz=3, J=1, orientation=(0, 0, 1))
    model.fix("line", "all")
    model.load("line", line_load=(1, 0, 2))
    quantities = {name: Response(name, at=(0, 1, 0)) for name in ("ux", "uz", "rx", "rz")}
    exact = {"x": "9 / 24 / (2 * E)", "z": "2 * 9 / 24 / (3 * E)", "a": "2 * 0.5 / (3 * E)", "b": "-0.5 / (2 * E)"}
    problem = model.problem(**quantities, **exact)
    values = problem.evaluate([[0.7]])
    assert [values[name][0] for name in quantities] == pytest.approx([values[name][0] for name in exact])
    assert problem.gradient([[0.7]], "uz") == pytest.approx(problem.gradient([[0.7]], "z"))


@pytest.mark.parametrize(("cells", "warns"), [(1, True), (3, True), (4, False)])
def test_an_extreme_between_the_nodes(cells, warns):
    model = span(cells)
    model.load("line", line_load=(0, -100))
    problem = model.problem(sag=Response("uy", reduce="max_abs"))
    assert says(problem, f"reaches {5 * 100 * SPAN**4 / (384 * RIGIDITY):.3g} between") == warns


@pytest.mark.parametrize("cells", [1, 4])
@pytest.mark.parametrize(
    ("analysis", "quantity", "exact"),
    [
        (sfem.Buckling(), "load_factor", np.pi**2 * RIGIDITY / SPAN**2 / 1e5),
        (sfem.Nonlinear(), "limit_load", np.pi**2 * RIGIDITY / SPAN**2 / 1e5),
        (sfem.Modal(), "angular_frequency", np.pi**2 / SPAN**2 * (RIGIDITY / MASS) ** 0.5),
    ],
)
def test_cells_too_long_to_buckle_or_vibrate(cells, analysis, quantity, exact):
    model = span(cells, A=1, density=MASS)
    model.load("end", force=(-1e5, 0))
    problem = model.problem(analysis, found=Response(quantity))
    assert says(problem, "so long") == (abs(problem.nominal()["found"] / exact - 1) > 0.01) == (cells == 1)


@pytest.mark.parametrize(("end", "warns"), [(1.0, False), (1.1, True)])
def test_a_load_that_ends_inside_a_cell(end, warns):
    model = span(3)
    model.load("line", line_load=(0, f"where(x < {end}, -1, 0)"))
    problem = model.problem(carried=Response("reaction_y", at=["start", "end"], reduce="sum"))
    assert says(problem, "abruptly") == (abs(problem.nominal()["carried"] / end - 1) > 0.02) == warns


@pytest.mark.parametrize(
    ("history", "complaint"),
    [([[0.012, 0], [0.015, 1], [0.018, 0]], "catch 0%"), ([[1, 1], [2, 1]], "zero for all"), ([[0, 0], [1, 1]], None)],
)
def test_a_history_that_the_steps_miss(history, complaint):
    model = span(2)
    model.load((1.5, 0), force=(0, 1), history=history)
    problem = model.problem(sfem.Transient(dt=0.01, duration=0.1), shear=Response("reaction_y", reduce="sum"))
    assert says(problem, complaint) if complaint else not says(problem, "loads[1]")
    assert says(problem, "summed over time")


@pytest.mark.parametrize(("count", "warns"), [(6, True), (201, False)])
def test_a_sweep_that_steps_over_a_resonance(count, warns):
    model = span(4)
    model.load((1.5, 0), force=(0, 1))
    sweep = sfem.Harmonic(frequencies={"start": 10, "stop": 60, "count": count}, damping={"ratio": 0.01})
    problem = model.problem(sweep, peak=Response("uy", reduce="max"))
    assert says(problem, f"resonance near {np.pi / 2 / SPAN**2 * (RIGIDITY / MASS) ** 0.5:.3g}") == warns


def test_slips_of_units_and_keys():
    model = span(4, E=sfem.RandomVariable("E", sfem.Lognormal(mean=2, cov=10)))
    model.add("line", "rod", E=1, A=1)
    model.load(gravity=(0, -9.81))
    problem = model.problem()
    assert all(says(problem, text) for text in ("units consistent", "cov = 0.1", "does not act on parts[2]"))


def test_a_condition_is_no_limit_state_under_another_name():
    problem = sfem.Problem({"low": "R < 1", "again": "low"}, [lognormal("R", 2, 0.2)])
    with pytest.raises(sfem.InputError, match="is a condition"):
        sfem.failure_probability(problem, "again")


@pytest.mark.parametrize(("end", "share"), [(1.0, None), (1.25, "80%"), (1.75, "114%")])
def test_a_condition_that_ends_inside_loaded_cells(end, share):
    model = span(3)
    model.load({"where": f"x <= {end}"}, line_load=(0, -100))
    problem = model.problem()
    assert says(problem, f"covers {share}") if share else not says(problem, "ends inside")


@pytest.mark.parametrize(("end", "warns"), [(2.0, False), (2.9, True)])
def test_a_condition_that_ends_inside_a_loaded_edge(end, warns):
    model = sfem.Model(sfem.rectangle((4, 1), (4, 2)))
    model.add(None, "plane-stress", E=1, nu=0.3, thickness=1)
    model.fix("left", "all")
    model.load({"where": f"y == 1 and x <= {end}"}, traction=(1e-3, -1e-3))
    assert says(model.problem(), "covers 69%") == warns
