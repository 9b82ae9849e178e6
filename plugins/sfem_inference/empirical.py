"""The distribution of measured values themselves."""

import math
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pydantic
from numpy.typing import ArrayLike
from scipy import special

import sfem
from sfem import InputError
from sfem.extend import Floats, Settings
from sfem_inference.data import Measured, measured, numbers
from sfem_inference.mixed import Mixture
from sfem_inference.numeric import Derived

Values = Annotated[tuple[float, ...], pydantic.BeforeValidator(lambda own: numbers(own, "data").ravel().tolist())]


class FromData(Settings):
    """The keys by which a distribution is given measurements."""

    values: Values = ()
    """The measured values."""
    file: Path | None = None
    """A table that holds them, in place of `values`."""
    column: str | None = None
    """Their column in that table, if it has several."""

    @cached_property
    def _measured(self) -> Measured:
        if self.file is not None and self.values:
            raise InputError("give `values` or `file`, not both.")
        return measured(self.file or self.values, self.column, least=0)

    @property
    def _data(self) -> Floats:
        return self._measured.values


class Empirical(Derived, FromData):
    """Measured values, joined by straight lines or smoothed."""

    smooth: bool = False
    """Whether to put a normal kernel on each value. Otherwise nothing lies beyond the extreme values."""

    def complete(self) -> dict[str, float]:
        self._refuse_moments("the values")
        if len(np.unique(self._data)) < 2:
            raise InputError("at least two different `values` are needed, typed in or from a `file`.")
        if self.smooth:
            return {"mean": self._kernels.mean, "std": self._kernels.std}
        x = self._steps[0] - self._data.mean()
        variance = (((x[:-1] ** 2 + x[:-1] * x[1:] + x[1:] ** 2) / 3).sum() + (x[0] ** 2 + x[-1] ** 2) / 2) / len(x)
        return {"mean": self._data.mean(), "std": math.sqrt(variance)}

    @property
    def warnings(self) -> list[str]:
        return [*self._measured.doubts, *(self._kernels.warnings if self.smooth else ())]

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """The sorted values, each in the middle of its share of probability. That keeps the mean."""
        return np.sort(self._data), (np.arange(len(self._data)) + 0.5) / len(self._data)

    @cached_property
    def _kernels(self) -> Mixture:
        """Silverman's width, on values that are gathered into narrow bins. It keeps the mean and the sample's std."""
        values, mean, std = self._data, self._data.mean(), self._data.std(ddof=1)
        width = 0.9 * min(std, np.ptp(np.quantile(values, [0.25, 0.75])) / 1.349 or std) * len(values) ** -0.2
        _, bins, counts = np.unique(np.round(2 * (values - mean) / width), return_inverse=True, return_counts=True)
        offsets = np.bincount(bins, values - mean) / counts
        stretch = std / math.sqrt(counts @ offsets**2 / len(values) + width**2)
        kernels = [sfem.Normal(mean=mean + stretch * offset, std=stretch * width) for offset in offsets]
        return Mixture(components=tuple(kernels), weights=counts.tolist())

    def _bounds(self) -> tuple[float, float]:
        return (-math.inf, math.inf) if self.smooth else (float(self._data.min()), float(self._data.max()))

    def from_normal(self, u: ArrayLike) -> Floats:
        return self._kernels.from_normal(u) if self.smooth else np.interp(special.ndtr(u), *self._steps[::-1])

    def to_normal(self, x: ArrayLike) -> Floats:
        if self.smooth:
            return self._kernels.to_normal(x)
        values, levels = self._steps
        return special.ndtri(
            np.where(np.asarray(x) >= values[-1], 1.0, np.interp(np.asarray(x, float), values, levels, left=0.0))
        )

    def _spacing(self, positions: Any) -> Floats:
        """dx/dp between two of the sorted values, and zero outside them."""
        return np.pad(np.diff(self._steps[0]), 1)[positions] * len(self._data)

    def slope(self, u: Floats, x: Floats) -> Floats:
        if self.smooth:
            return self._kernels.slope(u, x)
        spacing = self._spacing(np.searchsorted(self._steps[1], special.ndtr(u)))
        return spacing * np.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)

    def log_pdf(self, x: ArrayLike) -> Floats:
        if self.smooth:
            return self._kernels.log_pdf(x)
        spacing = self._spacing(np.searchsorted(self._steps[0], np.asarray(x, dtype=float), side="right"))
        return -np.log(np.where(spacing > 0, spacing, np.inf))
