"""A scheduler and two workers of Dask's, on loopback."""

import json
import subprocess
import sys

import numpy as np
import pytest

import sfem
from frames import two_bars
from sfem.problem.chunks import Job
from sfem.problem.cluster import Cluster
from support import DATA, lognormal

distributed = pytest.importorskip("distributed")

PLUGIN = """
from sfem.extend import hookimpl
import sfem

class Doubled(sfem.Registry().find("element", "rod")):
    def law(self, cells, p):
        return [term._replace(coefficient=2 * term.coefficient) for term in super().law(cells, p)]

@hookimpl
def sfem_elements():
    return {"doubled": Doubled}
"""
BAR = """
    seed = 1
    mesh = { shape = "line", start = 0, end = 1, divisions = 2 }
    variables.E = { distribution = "lognormal", mean = 1, cov = 0.1 }
    parts = [{ element = "doubled", E = "E", A = 1 }]
    supports = [{ at = "line", fix = ["uy"] }, { at = "start", fix = ["ux"] }]
    loads = [{ at = "end", force = [1] }]
    responses = { u = { quantity = "ux", at = "end" }, work = "u * E" }
    runs.scatter.samples = 50
"""


@pytest.fixture
def cluster(tmp_path):
    def start(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--scheduler-file",
            file,
        ]
        return subprocess.Popen(
            [*command, "--dashboard-address", "127.0.0.1:0"], stderr=subprocess.DEVNULL, cwd=tmp_path
        )

    file = tmp_path / "scheduler.json"
    processes = [
        start("scheduler", "--port", "0"),
        *(start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)),
    ]
    try:
        with distributed.Client(scheduler_file=str(file), timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.filterwarnings("ignore::sfem.SfemWarning")
def test_a_cluster_gives_the_same_digits_even_when_a_worker_dies(cluster, study_file, tmp_path, command):
    client, workers = cluster
    truss = two_bars(lognormal("E", 1e7, 0.1), 3000).problem(sfem.Nonlinear(), limit=sfem.Response("limit_load"))
    function = sfem.FunctionProblem(lambda a: {"limit": a * a}, [lognormal("a", 2, 0.2)])
    for problem, method in ((truss, "form"), (function, "subset-simulation")):
        here, there = (
            sfem.failure_probability(problem, "limit - 1", method, seed=1, workers=own) for own in (1, client)
        )
        assert (there.pf, there.evaluations) == (here.pf, here.evaluations)

    (tmp_path / "doubled.py").write_text(PLUGIN)
    ran = command(
        "run",
        study_file(BAR),
        "--plugin",
        "doubled.py",
        "--scheduler",
        client.scheduler.address,
        "--json",
        "--no-report",
    )
    assert json.loads(ran.stdout)["runs"]["scatter"]["responses"]["work"]["mean"] == pytest.approx(0.5)

    registry = sfem.Registry()
    registry.versions["elsewhere"] = "1.0"
    with pytest.raises(sfem.InputError, match=r"lacks elsewhere 1\.0"):
        Cluster(client, sfem.Problem({"y": lognormal("a", 1, 0.1)}, registry=registry)).bound(Job(None))(
            np.zeros((1, 1))
        )

    def kill_one(done, expected):
        if done > expected / 3:
            workers[0].kill()

    plate = sfem.read_study(DATA / "format_1" / "study.toml").problem
    samples = 14 * plate.batch_size
    here, there = (
        sfem.propagate(plate, samples=samples, seed=1, **own) for own in ({}, {"workers": client, "progress": kill_one})
    )
    assert len(client.nthreads()) == 1
    assert there.summary()["responses"] == here.summary()["responses"]
    assert there.fields["displacement"].std.tobytes() == here.fields["displacement"].std.tobytes()

    client.close()
    with pytest.raises(sfem.SfemError, match="connection to the scheduler was lost"):
        sfem.propagate(plate, samples=8, workers=client)
