import numpy as np
import pytest

import sfem
from sfem import Response
from support import DATA, ROOT, assert_gradients_match_differences, lognormal, lognormal_field, nominal_fields


def square(element="plane-stress", thickness=1, mesh=None, **properties):
    model = sfem.Model(mesh or sfem.rectangle((1, 1), (3, 2), cell="triangle"))
    model.add(None, element, **{"E": 1, "nu": 0.25, "thickness": thickness} | properties)
    model.fix({"where": "x == 0"}, "ux")
    model.fix({"where": "y == 0"}, "uy")
    return model


CORNER = {"u": Response("ux", at=(1, 1)), "v": Response("uy", at=(1, 1))}


@pytest.mark.parametrize("cells", [[[0, 1, 2], [0, 2, 3]], [[0, 2, 1], [0, 3, 2]], [[0, 1, 2], [0, 3, 2]]])
@pytest.mark.parametrize(
    "load", [{"traction": (1, 0)}, {"pressure": -1}, {"line_load": (0.1, 0)}, {"total_force": (0.1, 0)}]
)
def test_an_unused_node_and_either_orientation(cells, load):
    model = square(thickness=0.1, mesh=sfem.Mesh([[0, 0], [1, 0], [1, 1], [0, 1], [5, 5]], {"triangle": cells}))
    model.load({"where": "x == 1"}, **load)
    assert model.problem(**CORNER).nominal() == pytest.approx({"u": 1, "v": -0.25})


def test_plane_strain_stresses_and_reactions():
    model = square("plane-strain", thickness=2)
    model.load("right", traction=(3, 0))
    stresses = {name: Response(name, at=(0.4, 0.7)) for name in ("sxx", "syy", "szz", "sxy", "von_mises")}
    found = model.problem(**CORNER, **stresses, held=Response("reaction_x", at="left", reduce="sum")).nominal()
    expected = {"u": 3 * 15 / 16, "v": -3 * 5 / 16, "sxx": 3, "syy": 0, "szz": 0.75, "sxy": 0, "held": -6}
    assert found == pytest.approx(expected | {"von_mises": 3 * 13**0.5 / 4}, abs=1e-12)


def test_a_random_prescribed_displacement():
    model = square(E=7)
    model.fix("right", ux=0.5 * lognormal("d", 0.2, 0.3))
    problem = model.problem(**CORNER, pull=Response("reaction_x", at="right", reduce="sum"))
    samples = sfem.propagate(problem, samples=20, seed=1).samples
    for name, factor in {"u": 0.5, "v": -0.125, "pull": 3.5}.items():
        np.testing.assert_allclose(samples[name], factor * samples["d"])


def test_loads_and_thickness_that_vary_with_position():
    model = square(thickness="1 + y", density=2)
    model.load("right", traction=("y", 0))
    model.load("top", force=(0, 0.25))
    model.load(gravity=(0, -10))
    sums = {axis: Response(f"reaction_{axis}", reduce="sum") for axis in "xy"}
    assert model.problem(**{f"along_{axis}": own for axis, own in sums.items()}).nominal() == pytest.approx(
        {"along_x": -(1 / 2 + 1 / 3), "along_y": 30 - 1}
    )


def test_pressure_in_a_hole_follows_its_normals():
    model = sfem.Model(sfem.read_mesh(ROOT / "meshes" / "plate_with_hole.msh"))
    model.add("plate", "plane-stress", E=1, nu=0.3, thickness=0.01)
    model.fix((0, 0), "all")
    model.fix((4, 0), "uy")
    for edge in ("left", "right", "top", "bottom", "hole"):
        model.load(edge, pressure=5)
    fields = nominal_fields(model.problem())
    np.testing.assert_allclose([fields["sxx"], fields["syy"], -fields["von_mises"]], -5, rtol=1e-9)


def test_reductions():
    model = square()
    model.load("right", traction=(1, 0))
    responses = {name: Response("uy", at="right", reduce=name) for name in ("max", "min", "max_abs", "mean", "sum")}
    assert model.problem(**responses).nominal() == pytest.approx(
        {"max": 0, "min": -0.25, "max_abs": 0.25, "mean": -0.125, "sum": -0.375}
    )


def test_two_materials_keep_their_own_stresses():
    model = sfem.Model(sfem.rectangle((1, 1), (2, 4), cell="triangle"))
    model.add({"where": "y < 0.25"}, "plane-stress", E=3, nu=0, thickness=1)
    model.add({"where": "y > 0.25"}, "plane-stress", E=1, nu=0, thickness=1)
    model.fix("left", "all")
    model.fix("right", ux=1)
    responses = {"stiff": (0.3, 0.24), "soft": (0.3, 0.26), "between": (0.5, 0.25)}
    found = model.problem(
        **{k: Response("sxx", at=at) for k, at in responses.items()}, mean=Response("sxx", reduce="mean")
    )
    assert found.nominal() == pytest.approx({"stiff": 3, "soft": 1, "between": 3, "mean": 1.5})


def random_plate(values=None):
    """Everything random at once, or with the variables fixed at `values`."""
    means = {"nu": 0.25, "t": 0.1, "p": 2.0, "d": 0.01, "rho": 3.0, "stiffening": 4.0}
    v = values or {name: lognormal(name, mean, 0.1) for name, mean in means.items()}
    fields = [] if values else [lognormal_field("E", 100, 0.2, 0.6), lognormal_field("q", 1, 0.3, 0.4, terms=3)]
    model = sfem.Model(sfem.rectangle((2, 1), (5, 3), cell="triangle"), [*fields, *([] if values else v.values())])
    modulus = f"100 + {v['stiffening']} * x" if values else "E + stiffening * x"
    model.add(None, "plane-stress", E=modulus, nu=v["nu"], thickness=v["t"], density=v["rho"])
    model.fix("left", "all")
    model.fix((2, 0), uy=v["d"])
    model.load("right", traction=(v["p"], 0))
    model.load("top", pressure=1 if values else "q")
    model.load(gravity=(0, -1))
    return model.problem(
        tip=Response("ux", at=(1.9, 0.77)),
        size=Response("displacement", reduce="max"),
        held=Response("reaction_y", at="left", reduce="sum"),
        shear=Response("sxy", at=(0.5, 0.4)),
        peak=Response("von_mises", reduce="max"),
        ratio="sqrt(peak) * tip / held",
    )


def test_gradients_by_every_kind_of_input():
    assert_gradients_match_differences(random_plate())


def test_the_nominal_sample_is_the_model_with_the_means_written_in():
    means = {"nu": 0.25, "t": 0.1, "p": 2.0, "d": 0.01, "rho": 3.0, "stiffening": 4.0}
    assert random_plate().nominal() == pytest.approx(random_plate(means).nominal(), rel=1e-10)


def test_a_mechanism_names_a_node_and_a_direction():
    model = sfem.Model(sfem.rectangle((40, 1), (80, 4), cell="triangle"))
    model.add(None, "plane-stress", E=2e11, nu=0.3, thickness=1)
    model.fix((0, 0), "all")
    with pytest.raises(sfem.MechanismError, match=r"uy of node \d+ at \((39\.5|40), .*\) is free"):
        model.problem()
    model.fix((0, 0.25), "ux")
    assert model.problem().warnings == []


def test_a_direction_that_nothing_resists():
    model = sfem.Model(sfem.line((0, 0), (2, 0), 2))
    model.add(None, "rod", E=1, A=1)
    model.fix("start", "all")
    with pytest.raises(sfem.MechanismError, match=r"nothing resists uy of node 2 at \(1, 0\)"):
        model.problem()


def test_a_part_that_floats_is_a_mechanism():
    points = [[0, 0], [1, 0], [0, 1], [3, 0], [4, 0.1], [3, 1]]
    model = sfem.Model(sfem.Mesh(points, {"triangle": [[0, 1, 2], [3, 4, 5]]}))
    model.add(None, "plane-stress", E=1, nu=0.3, thickness=1)
    model.fix({"where": "x == 0"}, "all")
    with pytest.raises(sfem.MechanismError, match=r"node [456] at"):
        model.problem()


def test_a_negative_modulus_is_an_undefined_sample_and_harms_no_other():
    model = square(E=sfem.RandomVariable("E", sfem.Normal(mean=1, std=0.5)))
    model.load("right", traction=(1, 0))
    with pytest.warns(sfem.SfemWarning) as caught:
        result = sfem.propagate(model.problem(**CORNER), samples=300, seed=1)
    modulus = result.samples["E"]
    assert result.undefined == (modulus <= 0).sum() > 0
    assert "E is not above 0" in str(caught[0].message)
    np.testing.assert_allclose(result.samples["u"], np.where(modulus > 0, 1 / modulus, np.nan))
    assert result.fields["displacement"].mean[-1, 0] == pytest.approx(np.mean(1 / modulus[modulus > 0]))


def test_cells_in_no_part_are_reported():
    model = sfem.Model(sfem.rectangle((1, 1), (2, 1)))
    model.add({"where": "x < 0.5"}, "plane-stress", E=1, nu=0, thickness=1)
    model.fix("left", "all")
    assert model.problem().warnings == ["1 of the 2 quad cells are in no part, and are left out."]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda m: m.add(None, "plane-stress", E=1, nu=0.7, thickness=1), r"parts\[2\]: nu: .*at most 0.5; got 0.7"),
        (lambda m: m.add(None, "plane-stress", E=1, nu=0.3, thickness="x - 1"), "thickness must be above 0"),
        (lambda m: m.add(None, "plane-stress", E=1, nu=0.3), "'thickness' is missing"),
        (lambda m: m.add(None, "plane-stress", E="F", nu=0.3, thickness=1), "E: unknown name 'F'"),
        (lambda m: m.add(None, "rod", E=1, A=1), "holds triangle cells, but this element takes line"),
        (lambda m: m.add(None, "plane-stress", E=-lognormal("E", 1, 0.1), nu=0, thickness=1), "at its mean"),
        (lambda m: m.load("right", force=(0, 0, 1)), r"loads\[1\]: force: node .* has no uz"),
        (lambda m: m.load("right", moment=1), "has no rz"),
        (lambda m: m.load("right", traction=(0, 0, 1)), "has no uz"),
        (lambda m: m.load((0.5, 0.1), force=(1, 0)), "The nearest is node"),
        (lambda m: m.load((1, 1), traction=(1, 0)), "no face or edge"),
        (lambda m: m.load("surface", pressure=1), "on its edges only"),
        (lambda m: m.load({"where": "y == 0.5"}, pressure=1), "through the inside"),
        (lambda m: m.load(gravity=(0, -1)), "has no mass"),
        (lambda m: m.load("right", force=("t", 0)), "only in a transient"),
        (lambda m: m.fix("left", ux=0.1), "already has another value, from supports"),
        (lambda m: m.fix("left", uz=0.1), "no uz to prescribe"),
        (lambda m: m.problem(a=Response("ux", at="right")), "responses.a: it is read at 3 places"),
        (lambda m: m.problem(a=Response("ux", at=(2, 2))), "lies in no cell"),
        (lambda m: m.problem(a=Response("von_mise", reduce="max")), "Did you mean 'von_mises'"),
        (lambda m: m.problem(a=Response("reaction_x", at=(1, 1))), "no support holds ux"),
        (lambda m: m.problem(a=Response("ux", at=(1, 1), mode=2)), "only in a modal"),
        (lambda m: m.problem(a="b", b="a + 1"), "in a circle"),
    ],
)
def test_mistakes_are_caught_before_sampling(change, complaint):
    model = square()
    with pytest.raises(sfem.InputError, match=complaint):
        change(model)
        model.problem()


def test_a_flat_cell_is_refused():
    with pytest.raises(sfem.InputError, match="flat or fold over"):
        square(mesh=sfem.Mesh([[0, 0], [1, 0], [0, 1], [0.5, 0.5]], {"triangle": [[0, 1, 2], [1, 2, 3]]})).problem()


def test_a_cell_that_gmsh_wrote_twice_counts_once():
    mesh = sfem.read_mesh(DATA / "quirks" / "g22_two_groups.msh")
    model = square(mesh=mesh)
    width, height, _ = mesh.points.max(0)
    model.load({"where": f"x == {width}"}, traction=(1, 0))
    assert model.problem(u=Response("ux", at=(width, height))).nominal()["u"] == pytest.approx(width)
