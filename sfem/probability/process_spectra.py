"""Power spectra. Inside sfem they are two-sided and per rad/s: the variance is the integral over the whole axis."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pydantic
import scipy.linalg as la

from sfem.arrays import Floats, as_numbers
from sfem.errors import InputError
from sfem.settings import NonNegative, Positive, Settings
from sfem.spreadsheets import read_table

MOTIONS = ("displacement", "velocity", "acceleration")


@dataclass(frozen=True, eq=False)
class Filter:
    """s' = `drift` @ s + `noise` * w, for white noise w of unit intensity. The process is `output` @ s."""

    drift: Floats
    noise: Floats
    output: Floats

    @cached_property
    def covariance(self) -> Floats:
        """That of the stationary state."""
        return la.solve_continuous_lyapunov(self.drift, -np.outer(self.noise, self.noise.conj()))

    def stepped(self, dt: float) -> tuple[Floats, Floats]:
        """The exact map of the state over one step, and the covariance that the noise adds meanwhile."""
        # Van Loan's exponential overflows for fast decays, so it takes a short step that is then doubled.
        size, strength = len(self.drift), float(np.linalg.norm(self.noise)) or 1.0
        doublings = max(math.ceil(math.log2(np.abs(self.drift).sum(1).max() * dt + 1e-300)), 0)
        intensity = np.outer(self.noise, self.noise.conj()) / strength**2
        both = np.block([[self.drift, intensity], [np.zeros((size, size)), -self.drift.conj().T]])
        whole = la.expm(both * (dt / 2**doublings))
        transition = whole[:size, :size]
        added = whole[:size, size:] @ transition.conj().T
        for _ in range(doublings):
            added, transition = added + transition @ added @ transition.conj().T, transition @ transition
        return transition, strength**2 * (added + added.conj().T) / 2


class Spectrum(Settings):
    """`level` or `std` gives a spectrum its size, and the other keys its shape."""

    is_white: ClassVar[bool] = False

    level: Positive | None = None
    """The density of the white noise, or of the one that drives the filter."""
    std: Positive | None = None
    """The standard deviation of the stationary process, in place of `level`."""
    convention: Literal["two-sided-rad", "one-sided-hz"] = "two-sided-rad"
    """How `level`, the ends of a band and a table are meant."""

    @pydantic.model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.level is None) == (self.std is None):
            raise InputError("give one of `level` and `std`.")
        return self

    @property
    def _to_angular(self) -> float:
        return 2 * math.pi if self.convention == "one-sided-hz" else 1.0

    @cached_property
    def scale(self) -> float:
        """The two-sided level per rad/s, by which the shape is multiplied."""
        if self.std is not None:
            return self.std**2 / self._area()
        return (self.level or 1.0) / (4 * math.pi if self.convention == "one-sided-hz" else 1.0)

    def _shape(self, angular: Floats) -> Floats:
        raise NotImplementedError

    def _area(self) -> float:
        return 2 * float(self._integrals(self.corners).sum())

    def density(self, angular: Floats) -> Floats:
        return self.scale * self._shape(np.abs(angular))

    @property
    def variance(self) -> float:
        return self.scale * self._area()

    @property
    def corners(self) -> Floats:
        """The angular frequencies between which the density is smooth."""
        return np.empty(0)

    @property
    def filter(self) -> Filter | None:
        """The equations that make the process from white noise, if there are such."""
        return None

    def _integrals(self, edges: Floats) -> Floats:
        nodes, weights = np.polynomial.legendre.leggauss(3)
        halves = np.diff(edges) / 2
        return halves * (self._shape(edges[:-1, None] + halves[:, None] * (1 + nodes)) @ weights)

    def in_bands(self, edges: Floats) -> Floats:
        """The variance between each two of some rising angular frequencies."""
        finer = np.union1d(edges, np.clip(self.corners, edges[0], edges[-1]))
        return 2 * self.scale * np.add.reduceat(self._integrals(finer), np.searchsorted(finer, edges[:-1]))


class White(Spectrum):
    is_white: ClassVar[bool] = True

    @pydantic.model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.std is not None or self.level is None:
            raise InputError("white noise has no finite variance: give its `level`, and no `std` or `distribution`.")
        return self

    def _shape(self, angular: Floats) -> Floats:
        return np.ones(np.shape(angular))

    def _area(self) -> float:
        return math.inf


class BandLimited(Spectrum):
    lower: NonNegative = 0.0
    upper: Positive

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower >= self.upper:
            raise InputError("`lower` must be below `upper`.")
        return self

    @property
    def corners(self) -> Floats:
        return self._to_angular * np.array([self.lower, self.upper])

    def _shape(self, angular: Floats) -> Floats:
        return 1.0 * ((angular >= self.corners[0]) & (angular <= self.corners[1]))


def _rows(source: Any) -> tuple[tuple[float, float], ...]:
    if isinstance(source, str | Path):
        source = np.column_stack(list(read_table(Path(source)).values()))
    rows = as_numbers(source)
    if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) < 2 or not np.isfinite(rows).all():
        raise InputError("two or more rows of a frequency and a density are needed, or a file of them.")
    if (rows < 0).any() or (np.diff(rows[:, 0]) <= 0).any() or not rows[:, 1].any():
        raise InputError("the frequencies must rise from zero or more, and the densities be positive or zero.")
    return tuple(map(tuple, rows.tolist()))


class Table(Spectrum):
    table: Annotated[Any, pydantic.AfterValidator(_rows)]
    interpolation: Literal["linear", "log-log"] = "linear"

    @pydantic.model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.level is not None:
            raise InputError("a table has its own level. To scale it, give a `std`.", "level")
        if self.interpolation == "log-log" and not np.all(self.table):
            raise InputError("a log-log table cannot hold zeros.", "table")
        return self

    @cached_property
    def _columns(self) -> Floats:
        return np.array(self.table).T * [[self._to_angular], [1.0]]

    @cached_property
    def corners(self) -> Floats:
        known = self._columns[0]
        if self.interpolation == "linear":
            return known
        # A steep power law is no low polynomial, except in short pieces.
        return np.union1d(known, np.geomspace(known[0], known[-1], 2 + int(16 * math.log(known[-1] / known[0])))[1:-1])

    def _shape(self, angular: Floats) -> Floats:
        if self.interpolation == "linear":
            return np.interp(angular, self._columns[0], self._columns[1], left=0.0, right=0.0)
        logs = np.log(self._columns)
        return np.exp(np.interp(np.log(np.maximum(angular, 1e-300)), logs[0], logs[1], left=-np.inf, right=-np.inf))


class _Filtered(Spectrum):
    def _equations(self) -> tuple[Any, Any, Any]:
        """The drift, the noise and the output."""
        raise NotImplementedError

    def _at_level(self, level: float) -> Filter:
        drift, noise, output = (np.array(own, float) for own in self._equations())
        return Filter(drift, math.sqrt(2 * math.pi * level) * noise, output)

    def _area(self) -> float:
        unit = self._at_level(1.0)
        return float(unit.output @ unit.covariance @ unit.output)

    @cached_property
    def filter(self) -> Filter:
        return self._at_level(self.scale)


class Exponential(_Filtered):
    correlation_time: Positive
    """The covariance is std^2 exp(-|lag| / correlation_time)."""

    def _equations(self) -> tuple[Any, Any, Any]:
        return [[-1 / self.correlation_time]], [1 / self.correlation_time], [1]

    def _shape(self, angular: Floats) -> Floats:
        return 1 / (1 + (angular * self.correlation_time) ** 2)


class KanaiTajimi(_Filtered):
    omega_g: Positive
    zeta_g: Positive

    def _equations(self) -> tuple[Any, Any, Any]:
        soil = [self.omega_g**2, 2 * self.zeta_g * self.omega_g]
        return [[0, 1], [-soil[0], -soil[1]]], [0, 1], soil

    def _shape(self, angular: Floats) -> Floats:
        viscous = (2 * self.zeta_g * self.omega_g * angular) ** 2
        return (self.omega_g**4 + viscous) / ((self.omega_g**2 - angular**2) ** 2 + viscous)


class CloughPenzien(KanaiTajimi):
    omega_f: Positive
    zeta_f: Positive
    motion: Literal["displacement", "velocity", "acceleration"] = "acceleration"

    def _equations(self) -> tuple[Any, Any, Any]:
        (_, soil), _, shaking = super()._equations()
        acceleration = [*shaking, -(self.omega_f**2), -2 * self.zeta_f * self.omega_f]
        outputs = [[0, 0, 1, 0], [0, 0, 0, 1], acceleration]
        return [[0, 1, 0, 0], [*soil, 0, 0], *outputs[1:]], [0, 1, 0, 0], outputs[MOTIONS.index(self.motion)]

    def _shape(self, angular: Floats) -> Floats:
        second = (self.omega_f**2 - angular**2) ** 2 + (2 * self.zeta_f * self.omega_f * angular) ** 2
        return super()._shape(angular) * angular ** (2 * MOTIONS.index(self.motion)) / second


SPECTRA: dict[str, type[Spectrum]] = {
    "white": White,
    "band-limited": BandLimited,
    "exponential": Exponential,
    "kanai-tajimi": KanaiTajimi,
    "clough-penzien": CloughPenzien,
    "table": Table,
}
