"""Linear maps from independent standard normals to a Gaussian process at equal time steps."""

import math

import numpy as np
import scipy.fft as fft
import scipy.linalg as la

from sfem.arrays import Floats
from sfem.errors import InputError
from sfem.probability.nataf import Nataf
from sfem.probability.process_spectra import Filter
from sfem.probability.processes import RandomProcess

# The error in the correlation, at any lag, that the period of a Fourier series may cause.
_PERIOD_ERROR = 2e-3
_LONGEST_PERIOD = 32
# A direction of a step's noise is left out below this share of the strongest one.
_LEAST_NOISE = 1e-4
_MOST_KL_VALUES, _KL_VARIANCE = 6000, 0.99


class Synthesis:
    """Maps normals (dimension, samples) to values (stations, steps, samples)."""

    dimension: int
    warnings: tuple[str, ...] = ()

    def forward(self, u: Floats) -> Floats:
        raise NotImplementedError

    def backward(self, cotangent: Floats) -> Floats:
        """The transpose of `forward`."""
        raise NotImplementedError


class Independent(Synthesis):
    """White noise of intensity D, as values of the variance D / dt."""

    def __init__(self, level: float, dt: float, steps: int) -> None:
        self.dimension, self._std = steps, math.sqrt(2 * math.pi * level / dt)

    def forward(self, u: Floats) -> Floats:
        return self._std * u[None]

    def backward(self, cotangent: Floats) -> Floats:
        return self._std * cotangent[0]


class Filtered(Synthesis):
    """A filter's exact steps, summed as a convolution. The first normals give its stationary start, if it has one."""

    def __init__(self, equations: Filter, dt: float, modulation: Floats, at_rest: bool) -> None:
        transition, added = equations.stepped(dt)
        sizes = np.sqrt(np.diag(equations.covariance))
        root = sizes[:, None] * np.linalg.cholesky(equations.covariance / np.outer(sizes, sizes))
        shares, directions = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, added).T))
        kept = shares > _LEAST_NOISE * shares[-1]
        directions = directions * np.where(directions[0] < 0, -1, 1)
        # Row j is what the output sees of the state j steps earlier.
        seen, power = equations.output[None], transition
        while len(seen) <= len(modulation):
            seen, power = np.vstack([seen, seen @ power]), power @ power
        seen = seen[: len(modulation) + 1] @ root
        self._start, self._modulation = seen[:, :0] if at_rest else seen, modulation[:, None, None]
        self._length = fft.next_fast_len(2 * len(modulation), real=True)
        self._gains = fft.rfft(seen[:-1] @ directions[:, kept] * np.sqrt(shares[kept]), self._length, axis=0)[..., None]
        self.dimension = self._start.shape[1] + len(modulation) * int(kept.sum())

    def forward(self, u: Floats) -> Floats:
        first, steps = self._start.shape[1], len(self._modulation)
        noise = fft.rfft(u[first:].reshape(steps, self._gains.shape[1], -1) * self._modulation, self._length, axis=0)
        values = self._start @ u[:first]
        values[1:] += fft.irfft((self._gains * noise).sum(1), self._length, axis=0)[:steps]
        return values[None]

    def backward(self, cotangent: Floats) -> Floats:
        waves = self._gains.conj() * fft.rfft(cotangent[0, 1:], self._length, axis=0)[:, None]
        noise = fft.irfft(waves, self._length, axis=0)[: len(self._modulation)] * self._modulation
        return np.vstack([self._start.T @ cotangent[0], noise.reshape(-1, cotangent.shape[2])])


class Fourier(Synthesis):
    """Waves with normal amplitudes, each with the variance of its band. The period outlasts the correlation.

    With `translated` it is the standard Gaussian process whose translation has the wanted correlation.
    """

    def __init__(self, process: RandomProcess, dt: float, steps: int, translated: bool) -> None:
        self._steps = steps
        variances = self._long_enough(process, dt, steps + math.ceil(np.ptp(process.delays) / dt))
        self._length = 2 * (len(variances) - 1)
        if translated:
            variances = self._underlying(process, variances / variances.sum())
        self._kept = np.flatnonzero(variances > 1e-12 * variances.max())
        angular = self._kept * (2 * math.pi / (self._length * dt))
        self._mixing = process.mixing(angular) * np.sqrt(variances[self._kept])[:, None, None]
        self.dimension = 2 * len(self._kept) * self._mixing.shape[2]

    @staticmethod
    def _long_enough(process: RandomProcess, dt: float, lags: int) -> Floats:
        def bands(half: int) -> Floats:
            edges = np.clip(np.arange(half + 2) - 0.5, 0, half) * (math.pi / (half * dt))
            return process.spectrum.in_bands(edges)

        finest = bands(fft.next_fast_len(max(_LONGEST_PERIOD * lags // 2, 2048), real=True))
        if not finest.any():
            raise InputError(f"all its variance lies above {math.pi / dt:.4g} rad/s, the most that this dt can follow.")
        wanted, half = _covariances(finest)[:lags], fft.next_fast_len(lags // 2 + 1, real=True)
        while half < len(finest) / 2:
            if np.abs(_covariances(found := bands(half))[:lags] - wanted).max() < _PERIOD_ERROR * wanted[0]:
                return found
            half = fft.next_fast_len(math.ceil(1.3 * half), real=True)
        return finest

    def _underlying(self, process: RandomProcess, shares: Floats) -> Floats:
        nataf, wanted = Nataf(process.distribution, process.distribution), _covariances(shares)
        found = fft.rfft(nataf.gaussian(np.clip(wanted, *nataf.limits))).real
        found[1:-1] *= 2
        found = np.maximum(found, 0.0) / np.maximum(found, 0.0).sum()
        if (error := np.abs(nataf.physical(_covariances(found)) - wanted).max()) > 0.02:
            self.warnings = (f"no translation has this spectrum and marginal; its correlation is off by {error:.2g}.",)
        return found

    def forward(self, u: Floats) -> Floats:
        pairs = u.reshape(len(self._kept), 2, self._mixing.shape[2], -1)
        amplitudes = np.zeros((self._mixing.shape[1], self._length // 2 + 1, u.shape[1]), complex)
        amplitudes[:, self._kept] = (self._mixing @ (pairs[:, 0] + 1j * pairs[:, 1])).swapaxes(0, 1)
        return _waves(amplitudes)[:, : self._steps]

    def backward(self, cotangent: Floats) -> Floats:
        waves = fft.rfft(cotangent, self._length, axis=1)[:, self._kept].swapaxes(0, 1)
        mixed = self._mixing.conj().swapaxes(1, 2) @ waves
        return np.stack([mixed.real, mixed.imag], 1).reshape(self.dimension, -1)


def _waves(amplitudes: Floats) -> Floats:
    """The real part of the sum of waves, whose frequencies go along the second axis."""
    halved = amplitudes.copy()
    halved[:, 1:-1] /= 2
    return fft.irfft(halved, axis=1, norm="forward")


def _covariances(variances: Floats) -> Floats:
    return _waves(variances[None])[0]


class KarhunenLoeve(Synthesis):
    """The strongest modes of another synthesis, as they are once `weights` multiply its steps."""

    def __init__(self, whole: Synthesis, process: RandomProcess, weights: Floats) -> None:
        self._shape, wanted = (len(process.stations), len(weights)), process.options.synthesis
        if (size := math.prod(self._shape)) > _MOST_KL_VALUES:
            raise InputError(f"`kl` takes at most {_MOST_KL_VALUES:,} values, and there are {size:,}. Use `fourier`.")
        units = np.array_split(np.eye(size).reshape(*self._shape, size), -(-size // 256), axis=2)
        covariance = np.hstack([whole.forward(whole.backward(part)).reshape(size, -1) for part in units])
        weights = np.tile(weights, self._shape[0])
        values, vectors = (own[..., ::-1] for own in la.eigh(covariance * np.outer(weights, weights)))
        if not values[0] > 0:
            raise InputError("the envelope is zero at every step.")
        shares = np.cumsum(values[values > 1e-12 * values[0]]) / values.sum()
        enough = int(np.searchsorted(shares, wanted.variance or _KL_VARIANCE)) + 1
        self.dimension = count = min(wanted.terms or enough, len(shares))
        self._modes = covariance @ (weights[:, None] * vectors[:, :count] / np.sqrt(values[:count]))
        doubt = f"its {count} terms keep {shares[count - 1]:.1%} of the variance, and lose the weakest frequencies."
        self.warnings = (*whole.warnings, doubt) if shares[count - 1] < _KL_VARIANCE else whole.warnings

    def forward(self, u: Floats) -> Floats:
        return (self._modes @ u).reshape(*self._shape, -1)

    def backward(self, cotangent: Floats) -> Floats:
        return self._modes.T @ cotangent.reshape(len(self._modes), -1)


def synthesis_of(process: RandomProcess, times: Floats, translated: bool) -> Synthesis:
    dt, method, equations = times[1], process.options.synthesis.method, process.spectrum.filter
    whole: Synthesis
    if method == "fourier" or not process.has_equations:
        whole = Fourier(process, dt, len(times), translated)
    elif equations is None:
        whole = Independent(process.spectrum.scale, dt, len(times))
    else:
        whole = Filtered(equations, dt, process.envelope(times[1:] - dt / 2, "noise"), process.starts_at_rest)
    return KarhunenLoeve(whole, process, process.envelope(times)) if method == "kl" else whole
