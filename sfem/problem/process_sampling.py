"""Samples of a random process on its own, without a model."""

from dataclasses import dataclass

import numpy as np

from sfem.arguments import whole_number
from sfem.arrays import Floats
from sfem.errors import InputError
from sfem.probability.process_spectra import MOTIONS, CloughPenzien, Filter
from sfem.probability.processes import RandomProcess
from sfem.problem.process_steps import DiscreteProcess, time_steps
from sfem.problem.process_synthesis import Filtered
from sfem.problem.streams import normal_rows, resolve_seed

_BATCH_NUMBERS = 1 << 15


@dataclass(frozen=True, eq=False, repr=False)
class ProcessSamples:
    """`values` are (samples, steps), or (samples, stations, steps). A Clough-Penzien process that comes straight
    from its filter also has the ground's "displacement", "velocity" and "acceleration" in `motions`."""

    times: Floats
    values: Floats
    motions: dict[str, Floats]
    seed: int
    warnings: tuple[str, ...]


def sample_process(
    process: RandomProcess, *, dt: float, duration: float, samples: int = 1, seed: int | None = None
) -> ProcessSamples:
    """Draw histories of a process, as a transient analysis with this `dt` and `duration` would."""
    if not isinstance(process, RandomProcess):
        raise InputError(f"a RandomProcess is needed; got {process!r:.80}.")
    whole_number(samples, "samples")
    discrete, seed = DiscreteProcess(process, time_steps(dt, duration)), resolve_seed(seed)
    filters, size = _motion_filters(process, discrete.times), _BATCH_NUMBERS // len(discrete.times) + 1
    values = np.empty((samples, len(process.stations), len(discrete.times)))
    motions = {name: np.empty((samples, len(discrete.times))) for name in filters}
    for start in range(0, samples, size):
        u = normal_rows(seed, discrete.dimension, start, min(start + size, samples)).T
        values[start : start + size] = np.moveaxis(discrete.realise(u).values, 2, 0)
        for name, own in filters.items():
            motions[name][start : start + size] = own.forward(u)[0].T
    values = values if process.options.stations else values[:, 0]
    return ProcessSamples(discrete.times, values, motions, seed, tuple(discrete.warnings))


def _motion_filters(process: RandomProcess, times: Floats) -> dict[str, Filtered]:
    options, spectrum = process.options, process.spectrum
    unchanged = options.synthesis.method in ("auto", "filter") and (options.envelope is None or process.starts_at_rest)
    if not (isinstance(spectrum, CloughPenzien) and process.has_equations and unchanged):
        return {}
    drift, noise = spectrum.filter.drift, spectrum.filter.noise
    modulation = process.envelope(times[1:] - times[1] / 2, "noise")
    return {
        name: Filtered(Filter(drift, noise, row), times[1], modulation, process.starts_at_rest)
        for name, row in zip(MOTIONS, (np.eye(4)[2], *drift[2:]), strict=True)
    }
