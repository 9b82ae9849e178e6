"""Speed and scale, side by side with the peers. Arguments, if any, choose among: plates bricks cores memory.

A sample is whole: its random numbers, field, assembly, solve and tip displacement. The peers make their fields
with sfem's expansion, in batches, and get the fastest of their solvers. CHOLMOD has sfem's assembly operator.
"""

import json
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import sfem
from cholmod_loop import CholmodLoop
from measure import processor, side_by_side, verdict
from plate import ScikitFemPlate, cell_moduli, plate_mesh, plate_problem, solve_with_opensees
from sfem.extend import Floats, Run

# Divisions, sfem's samples in a round, and the least ratio to CHOLMOD. The peers' rounds last about as long,
# since a short one finds a quiet moment more easily.
PLATES = (((20, 5), 20_000, 8), ((64, 16), 1600, 8), ((200, 50), 128, 8), ((632, 158), 32, 5))


def simulation(problem: sfem.Problem, samples: int, workers: Any = 1, fields: bool = False) -> Callable[[], Any]:
    return partial(sfem.propagate, problem, samples=samples, seed=1, workers=workers, fields=fields)


def compared(
    problem: sfem.Problem, samples: int, peers: dict[str, tuple[Callable[[Floats], Floats], int]], rounds: int
) -> dict[str, float]:
    """Seconds for a sample, where each peer solves so many in a round. All must agree on the displacements."""
    run = Run(problem, seed=1)
    making = partial(lambda: cell_moduli(problem, run.normal(0, max(samples // 8, min(samples, 8)))))
    moduli, actions = making(), {"sfem": simulation(problem, samples), "field": making}
    actions["sfem, all fields"] = simulation(problem, samples, fields=True)
    actions |= {name: partial(solve, moduli[:count][::-1]) for name, (solve, count) in peers.items()}
    seconds, found = side_by_side(actions, rounds)
    expected = next(run.fields(run.normal(0, 1)))["displacement"].values[..., 0]
    field = seconds.pop("field") / len(moduli)
    for name in peers:
        if not np.abs(found[name] - expected[:, : found[name].shape[1]]).max() < 1e-7 * np.abs(expected).max():
            raise SystemExit(f"{name} gives other displacements")
    each = {name: own / peers[name][1] + field if name in peers else own / samples for name, own in seconds.items()}
    print(
        f"{problem.structure.unknowns.free:,} unknowns:",
        ", ".join(f"{name} {1e3 * own:.3g} ms" for name, own in each.items()),
    )
    return each


def ratio(each: dict[str, float], *peers: str) -> float:
    return min(own for name, own in each.items() if name.startswith(peers)) / each["sfem"]


def plates() -> list[bool]:
    square, met = np.random.default_rng(0).random((1500, 1500)), []
    peak = 2 * 1500**3 / side_by_side({"dgemm": lambda: square @ square})[0]["dgemm"]
    for divisions, samples, least in PLATES:
        problem = plate_problem(mesh := plate_mesh(*divisions), stresses=False)
        few, large, theirs = max(samples // 100, 1), samples < 100, ScikitFemPlate(mesh)
        peers = {
            f"CHOLMOD {mode}": (CholmodLoop(problem, mode).solve, 1 if large else samples // 8)
            for mode in ("simplicial", "supernodal")[large:]
        }
        peers["scikit-fem"] = (lambda moduli, plate=theirs: [plate.solve(own) for own in moduli][-1], few)
        for system in ("UmfPack",) if large else ("SparseSYM", "UmfPack", "BandSPD"):
            peers[f"OpenSeesPy {system}"] = (
                lambda moduli, on=mesh, by=system: [solve_with_opensees(on, own, by) for own in moduli][-1],
                few,
            )
        each = compared(problem, samples, peers, 2 if large else 9)
        rate = problem.structure.pattern.operations / each["sfem"]
        print(f"factorisation's GFlop over a sample's seconds: {rate / 1e9:.3g}, {rate / peak:.0%} of dgemm's")
        met.append(verdict("times faster than scikit-fem and OpenSeesPy", ratio(each, "scikit", "Open"), at_least=40))
        met.append(verdict("times faster than CHOLMOD", ratio(each, "CHOLMOD"), at_least=least))
    return met


def bricks() -> list[bool]:
    marginal, expansion = sfem.Lognormal(mean=30e9, cov=0.2), {"method": "kl", "terms": 150}
    modulus = sfem.RandomField(
        "E", marginal, correlation="exponential", length=1.0, discretiser="midpoint", expansion=expansion
    )
    model = sfem.Model(sfem.box((2, 1, 1), (32, 16, 16)))
    model.add(None, "solid", E=modulus, nu=0.3, incompatible_modes=False)
    model.fix("left", "all")
    model.load("right", traction=(0, 0, -1e6))
    problem = model.problem(tip=sfem.Response("uz", at=(2, 0, 0)))
    each = compared(problem, 64, {"CHOLMOD": (CholmodLoop(problem, "supernodal").solve, 2)}, 3)
    return [verdict("times faster than CHOLMOD", ratio(each, "CHOLMOD"), at_least=8)]


def wall_times(actions: dict[Any, Callable[[], Any]], rounds: int = 3) -> dict[Any, float]:
    seconds = dict.fromkeys(actions, np.inf)
    for _ in range(rounds):
        for name, action in actions.items():
            started = time.perf_counter()
            action()
            seconds[name] = min(seconds[name], time.perf_counter() - started)
    return seconds


def cores() -> list[bool]:
    from distributed import Client, LocalCluster

    problem, few, many = plate_problem(plate_mesh(), stresses=False), 1024, 8192
    # Short rounds see the same load on the host. Workers need long ones, since each run first sends them the model.
    threads = wall_times({count: simulation(problem, few, count) for count in (1, 2)}, 9)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, **options) as one,
        LocalCluster(n_workers=2, **options) as two,
        Client(one) as first,
        Client(two) as second,
    ):
        workers = wall_times({1: simulation(problem, many, first), 2: simulation(problem, many, second)})
        sending = wall_times({"start": simulation(problem, 2 * problem.batch_size, second)})["start"]
        trivial = sfem.FunctionProblem(
            lambda x: x, [sfem.RandomVariable("x", sfem.Normal(mean=0, std=1))], vectorised=False
        )
        started = time.process_time()
        simulation(trivial, 127 * trivial.batch_size, second)()
        # This process holds the scheduler and the client, which are what all workers share.
        overhead = (time.process_time() - started) / 127
    print(f"{few:,} samples: one thread {threads[1]:.3g} s, two {threads[2]:.3g} s")
    print(f"{many:,} samples: one worker {workers[1]:.3g} s, two {workers[2]:.3g} s")
    chunk = 32 * problem.batch_size * threads[1] / few
    print(f"scheduler and client: {1e3 * overhead:.2g} ms for each chunk; sending the model: {sending:.2g} s a run")
    print(f"a long run's chunks take {chunk:.2g} s, which keeps {chunk / overhead:.0f} workers busy")
    return [
        verdict("two threads over one", threads[1] / threads[2], at_least=1.8),
        verdict("two workers over one", workers[1] / workers[2], at_least=1.6),
    ]


def measured_apart(across: int, samples: int) -> dict[str, float]:
    arguments = [sys.executable, __file__, "alone", str(across), str(samples)]
    return json.loads(subprocess.run(arguments, check=True, capture_output=True).stdout)


def alone(across: int, samples: int) -> None:
    problem = plate_problem(plate_mesh(across, across // 4))
    simulation(problem, 2, fields=True)()
    seconds = wall_times({"run": simulation(problem, samples, fields=True)}, 1 if across > 1000 else 2)["run"]
    # Linux counts in kilobytes.
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(json.dumps({"unknowns": problem.structure.unknowns.free, "seconds": seconds, "memory": memory}))


def memory() -> list[bool]:
    huge, short, long = (measured_apart(*own) for own in ((1416, 32), (64, 20_000), (64, 200_000)))
    print(f"{huge['unknowns']:,} unknowns with all fields: {huge['seconds'] / 32:.2g} s a sample")
    return [
        verdict("their peak memory, GB", huge["memory"] / 1e9, at_most=12),
        verdict(
            "time of ten times the samples, over ten times the time",
            long["seconds"] / short["seconds"] / 10,
            at_most=1.1,
        ),
        verdict("bytes for each further sample", (long["memory"] - short["memory"]) / 180_000, at_most=160),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sfem.SfemWarning)
    if sys.argv[1:2] == ["alone"]:
        sys.exit(alone(*map(int, sys.argv[2:])))
    print(processor())
    parts = [part for part in (plates, bricks, cores, memory) if part.__name__ in sys.argv[1:] or not sys.argv[1:]]
    sys.exit(not all([met for part in parts for met in part()]))  # noqa: C419 (all parts must run)
