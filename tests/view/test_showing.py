"""Scenes, animations, the window, and the report."""

import os
import re
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import Image
from scipy import stats
from scipy.spatial import KDTree

import sfem
from sfem.view import layers, opengl
from sfem.view.model import Drawing
from sfem.view.panels import arrangement, panels
from support import DATA, lognormal, lognormal_field

RESULTS = DATA / "format_1" / "results"
needs_opengl = pytest.mark.skipif(not opengl.can_render(), reason="no OpenGL here")


def cantilever(modulus=1.0):
    model = sfem.Model(sfem.line((0, 0), (2, 0), 8))
    model.add(None, "beam", E=modulus, A=100, I=1, density=1)
    model.fix("start", "all")
    model.load("end", force=(0, -1))
    return model


def has_colour(path, rgb):
    pixels = np.asarray(Image.open(path).convert("RGB"), float).reshape(-1, 3)
    pixels = pixels[np.ptp(pixels, axis=1) > 40]
    return (pixels @ rgb / np.linalg.norm(pixels, axis=1) / np.linalg.norm(rgb) > 0.995).sum() > 30


@needs_opengl
def test_a_model_shows_its_supports_and_loads_even_if_it_is_a_mechanism(tmp_path):
    model = sfem.Model(sfem.rectangle((2, 1), (4, 2)))
    model.add(None, "plane-stress", E=1, nu=0.3, thickness=1)
    model.fix("left", "ux")
    model.load("right", traction=("sin(t)", 0))
    (panel,) = layers.problem_layers(model.problem(Drawing()), solved=False)["model"]
    assert (panel.arrows["supports"][0][:, 0] == 0).all()
    assert sorted(panel.arrows["loads"][1].tolist()) == [[0.5, 0, 0], [0.5, 0, 0], [1, 0, 0]]
    assert type(sfem.show(model, save=tmp_path / "model.png")).__module__.startswith("pyvista")
    assert has_colour(tmp_path / "model.png", [200, 64, 42])
    assert has_colour(tmp_path / "model.png", [46, 139, 87])


def test_a_study_that_is_a_mechanism_is_shown_with_a_warning(command, study_file, tmp_path):
    study = study_file("""
        mesh = { shape = "rectangle", size = [2, 1], divisions = [4, 2] }
        parts = [{ element = "plane-stress", E = 1, nu = 0.3, thickness = 1 }]
        supports = [{ at = "left", fix = ["ux"] }]
    """)
    shown = command("show", study, "--save", "model.png")
    assert shown.exit_code == 0
    assert re.search("Warning: .*mechanism.*Only the model", shown.stderr)
    assert np.ptp(np.asarray(Image.open(tmp_path / "model.png"))) > 100


def test_a_pressure_on_a_flat_shell_is_seen_from_the_side_and_all_over():
    model = sfem.Model(sfem.rectangle((2, 1), (40, 20)))
    model.add("surface", "shell", E=1, nu=0.3, thickness=0.01)
    model.load("surface", pressure=1)
    model.load((1.05, 0.45, 0), force=(0, 0, -0.1))
    (panel,) = layers.problem_layers(model.problem(Drawing()), solved=False)["model"]
    points, vectors = panel.arrows["loads"]
    assert not arrangement([panel])[2]
    assert panel.legend == ("surface: shell",)
    assert len(points) <= 300
    assert KDTree(points).query(model.mesh.points)[0].max() < 0.15
    assert points[vectors[:, 2].argmin()] == pytest.approx([1.05, 0.45, 0])


def test_colours_diverge_from_zero_where_values_have_both_signs():
    grid = sfem.rectangle((1, 1), (3, 1)).to_pyvista()
    grid.point_data.update({"dent": np.linspace(-1, 2, 8), "stress": np.linspace(-0.1, 2, 8)})
    dent, stress = panels(grid, ["dent", "stress"])
    assert (dent.limits, dent.colours) == ((-2, 2), "coolwarm")
    assert (stress.limits, stress.colours) == ((-0.1, 2), "viridis")


def test_only_the_mean_of_an_exceedance_is_labelled_a_probability():
    grid = sfem.rectangle((1, 1), (1, 1)).to_pyvista()
    grid.point_data.update({name: np.zeros(4) for name in ("sxx_exceedance_mean", "sxx_exceedance_std")})
    mean, std = panels(grid, ["sxx_exceedance_mean", "sxx_exceedance_std"])
    assert (mean.quantity, std.quantity) == ("probability that sxx exceeds its level", "sxx exceedance std")


@needs_opengl
def test_a_mode_swings_in_a_gif(tmp_path):
    problem = cantilever(lognormal_field("E", 1, 0.1, 1.0)).problem(sfem.Modal(modes=2), f=sfem.Response("frequency"))
    assert [len(own) for own in layers.problem_layers(problem).values()] == [1, 2, 8, 6]
    sfem.show(problem, "mode_1", save=tmp_path / "mode.gif")
    with Image.open(tmp_path / "mode.gif") as gif:
        tips = []
        for frame in (0, gif.n_frames // 4, gif.n_frames // 2):
            gif.seek(frame)
            pixels = np.asarray(gif.convert("RGB"), float)[:460]
            tips.append(np.argwhere((pixels[..., 0] > 200) & (pixels[..., 2] < 90))[:, 0].mean())
    assert abs(tips[2] - tips[0]) > 20
    assert tips[1] == pytest.approx((tips[0] + tips[2]) / 2, abs=3)


def test_the_probability_of_exceeding_a_level_is_a_field():
    problem, count = cantilever(lognormal("E", 1, 0.2)).problem(), 2000
    field = sfem.propagate(problem, samples=count, seed=1, exceedance={"displacement": 2.5}).fields[
        "displacement_exceedance"
    ]
    x, spread = problem.layout.points[1:, 0], np.sqrt(np.log(1.04))
    exact = stats.norm.cdf(np.log(x * x * (6 - x) / 6 / 2.5) / spread + spread / 2)
    assert (np.abs(field.mean[1:] - exact) <= 4 * np.sqrt(exact * (1 - exact) / count) + 1 / count).all()
    with pytest.raises(sfem.InputError, match="Did you mean 'displacement'"):
        sfem.propagate(problem, exceedance={"displacements": 1})


def test_the_command_draws_meshes_studies_and_results(command, tmp_path, monkeypatch):
    sfem.rectangle((2, 1), (4, 2)).to_pyvista().save(tmp_path / "mesh.vtu")
    for number, arguments in enumerate(
        [["mesh.vtu"], [RESULTS.parent / "study.toml", "--field", "E_modes"], [RESULTS]]
    ):
        assert command("show", *arguments, "--save", f"{number}.png").exit_code == 0
        assert np.ptp(np.asarray(Image.open(tmp_path / f"{number}.png"))) > 100
    assert "Did you mean 'scatter/von_mises_std'" in command("show", RESULTS, "--field", "scatter/vonmises_std").stderr
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert command("show", RESULTS).exit_code == 2


@needs_opengl
@pytest.mark.skipif(not (shutil.which("Xvfb") and shutil.which("xdotool")), reason="needs Xvfb and xdotool")
def test_the_window_follows_its_keys_and_sliders():
    server = subprocess.Popen(
        ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1300x900x24"], stdout=subprocess.PIPE
    )
    environment = os.environ | {"DISPLAY": f":{server.stdout.readline().decode().strip()}"}
    window = subprocess.Popen([sys.executable, "-m", "sfem", "show", RESULTS, "--field", "scatter/E"], env=environment)

    def xdotool(*arguments):
        return subprocess.run(
            ["xdotool", *map(str, arguments)], env=environment, capture_output=True, text=True
        ).stdout.split()

    def showing(title):
        deadline = time.monotonic() + 60
        while not (found := xdotool("search", "--name", f"^sfem: {title}$")):
            assert window.poll() is None
            assert time.monotonic() < deadline, f"the window never showed {title}"
            time.sleep(0.1)
        return found[0]

    def slide(start, end):
        point = ["mousemove", "--window", handle]
        xdotool(
            *point,
            int(1200 * start),
            96,
            "sleep",
            0.2,
            "mousedown",
            1,
            "sleep",
            0.2,
            *point,
            int(1200 * end),
            96,
            "sleep",
            0.2,
            "mouseup",
            1,
        )

    try:
        handle = showing("scatter/E sample 0")
        xdotool("mousemove", "--window", handle, 600, 400, "sleep", 1, "key", "Right")
        showing("scatter/E sample 1")
        slide(0.55 + 0.4 / 3, 0.97)
        showing("scatter/E sample 3")
        slide(0.052, 0.03)
        showing("scatter/displacement mean")
        xdotool("key", "Down")
        showing("scatter/displacement std")
        xdotool("key", "q")
        assert window.wait(30) == 0
    finally:
        for process in (window, server):
            process.terminate()
            process.wait()


def test_the_report_stands_alone_and_keeps_text_as_text(study_file, tmp_path):
    study = study_file("""
        title = "<script>alert(1)</script>"
        seed = 1
        variables.x = { distribution = "normal", mean = 0, std = 1 }  # </pre><img src=x>
        responses.y = "3 - x"
        runs.scatter = { samples = 200 }
        runs.tail = { limit_state = { series = { "<b>" = "y" } }, method = "subset-simulation", samples = 500 }
        runs.form = { limit_state = "y", method = "form" }
    """)
    results = sfem.run_study(study, tmp_path / "results")
    page = (tmp_path / "results" / "report.html").read_text()
    assert results.complete
    assert not re.search(r"<script|<img src=x|= <b>|(src|href)=\"(?!data:)", page + results._repr_html_())
    assert page.index("The probability of failure is <b>0.00135</b>") < page.index("<h2>Model")
    assert {"histograms", "exceedance", "convergence", "importance"} <= set(re.findall('alt="(.*?)"', page))
    assert results.runs["form"].to_pandas().loc["form", "beta"] == pytest.approx(3)
    with pytest.raises(sfem.InputError, match="form keeps no samples"):
        results.runs["form"].to_csv(tmp_path / "form.csv")
