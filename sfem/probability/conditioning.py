"""The law of fields once some of their values are measured (kriging of the underlying Gaussian fields)."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from scipy import special

from sfem.arrays import Floats, Integers
from sfem.errors import InputError
from sfem.probability.field_law import FieldLaw
from sfem.probability.observed import Measurements, given_coordinates
from sfem.probability.readings import Readings, matched_readings, tangent_readings

# A measurement of which the others leave less variance than this adds nothing. The coarser levels serve
# covariances that are slightly indefinite.
_RESOLUTIONS = (1e-11, 1e-9, 1e-7, 1e-5, 1e-4, 1e-3)
_BLOCK_NUMBERS = 1 << 20


class _Kriging:
    """A pivoted Cholesky factor picks the measurements that say something new, and makes them independent."""

    def __init__(self, covariance: Floats, readings: Readings, resolution: float) -> None:
        noisy = covariance + np.diag(readings.variances)
        factor, order, rank, _ = scipy.linalg.lapack.dpstrf(noisy.T, tol=resolution, lower=True, overwrite_a=True)
        self.chosen, self._factor = order[:rank] - 1, np.asfortranarray(factor[:rank, :rank])
        self.innovations = self.whiten(readings.values[self.chosen])

    def whiten(self, array: Floats) -> Floats:
        return scipy.linalg.solve_triangular(self._factor, array, lower=True, check_finite=False)


class ConditionalLaw(FieldLaw):
    """The last rows of each field of the `prior` are the points of its `measurements`, if it has any."""

    def __init__(self, prior: FieldLaw, measurements: Sequence[Measurements | None]) -> None:
        self._prior, self.marginals = prior, prior.marginals
        self._parts = [
            (marginal[len(marginal.mean) - len(own.values) :], own, np.arange(rows.stop - len(own.values), rows.stop))
            for marginal, own, rows in zip(prior.marginals, measurements, prior.rows, strict=True)
            if own is not None
        ]
        self._measured = np.concatenate([rows for *_, rows in self._parts])
        self._covariance = np.concatenate([prior.block(run, self._measured) for run in self._runs(self._measured)])
        tangent = Readings(*np.hstack([tangent_readings(marginal, own) for marginal, own, _ in self._parts]))
        for resolution in _RESOLUTIONS:
            readings = self._settled(tangent, resolution)
            kriging = _Kriging(self._covariance, readings, resolution)
            if self._update(kriging) > -10 * resolution:
                break
        else:
            raise InputError(
                "the covariance of the measurements is not positive definite. Give them some `noise`, or choose "
                "a rougher correlation model or a less skewed marginal."
            )
        self._require_agreement(readings, resolution)
        self.variances[self.variances < 10 * resolution] = 0.0
        as_measured = kriging if readings is tangent else _Kriging(self._covariance, tangent, resolution)
        self.warnings = (*prior.warnings, *self._doubts(as_measured, resolution))
        del self._covariance

    def block(self, rows: Integers, columns: Integers) -> Floats:
        return self._prior.block(rows, columns) - self._explained[rows] @ self._explained[columns].swapaxes(-1, -2)

    def field_mean(self, field: int) -> Floats:
        return self.series[0, self.rows[field]]

    def _runs(self, rows: Integers) -> list[Integers]:
        return np.array_split(rows, min(len(rows), len(rows) * len(self._measured) // _BLOCK_NUMBERS + 1))

    def _update(self, kriging: _Kriging) -> float:
        """Take over the measurements, and return the least variance that is left."""
        self._explained = np.empty((len(self._prior.mean), len(kriging.chosen)))
        for run in self._runs(np.arange(len(self._explained))):
            self._explained[run] = kriging.whiten(self._prior.block(run, self._measured[kriging.chosen]).T).T
        self.mean = self._explained @ kriging.innovations
        self.variances = self._prior.variances - np.einsum("ij,ij->i", self._explained, self._explained)
        return float(self.variances.min())

    def _settled(self, readings: Readings, resolution: float) -> Readings:
        """Noise is added to the field's own value, which a Gaussian reading matches only in its moments."""
        if all(marginal.is_normal or not own.noise.any() for marginal, own, _ in self._parts):
            return readings
        ends, last = np.cumsum([len(rows) for *_, rows in self._parts])[:-1], np.full((2, 1), np.inf)
        for _ in range(100):
            kriging = _Kriging(self._covariance, readings, resolution)
            explained = kriging.whiten(self._covariance[kriging.chosen])
            mean, left = kriging.innovations @ explained, np.diagonal(self._covariance) - (explained**2).sum(0)
            before, last = last, np.array([mean, np.sqrt(np.abs(left))])
            if np.abs(last - before).max() < 1e-4:
                return readings
            states = np.split(np.array([*readings, mean, left]), ends, axis=1)
            matched = [
                state[:2] if marginal.is_normal else matched_readings(marginal, own, Readings(*state[:2]), *state[2:])
                for (marginal, own, _), state in zip(self._parts, states, strict=True)
            ]
            readings = Readings(*np.hstack(matched))
        raise InputError("the noisy measurements cannot be reconciled with the marginal. Check them and their `noise`.")

    def _require_agreement(self, readings: Readings, resolution: float) -> None:
        misses = np.where(readings.variances <= resolution, np.abs(self.mean[self._measured] - readings.values), 0.0)
        if misses.max() > 20 * np.sqrt(resolution):
            points = np.concatenate([own.points for _, own, _ in self._parts])
            raise InputError(
                f"the measurement at {given_coordinates(points[misses.argmax()])} contradicts those in the same "
                "place or close by. Give them some `noise`, or choose a rougher correlation model."
            )

    def _doubts(self, kriging: _Kriging, resolution: float) -> list[str]:
        doubts, surprise = [], kriging.innovations**2
        count = max(len(surprise), 1)
        if min(special.chdtrc(count, surprise.sum()), count * special.chdtrc(1, surprise.max(initial=0.0))) < 1e-6:
            doubts.append(
                "its measurements are very unlikely under the stated distribution and correlation. "
                "Check their units, their `noise` and the correlation length."
            )
        if resolution > 1e-6:
            doubts.append(
                "its covariance is slightly indefinite; to repair it, conditional standard deviations below "
                f"{np.sqrt(10 * resolution):.1%} of the stated one are taken as zero."
            )
        elsewhere = np.delete(self._prior.variances - self.variances, self._measured)
        if elsewhere.max(initial=0.0) < 1e-4:
            doubts.append("its measurements have next to no effect: they are far from all its points, or very noisy.")
        return doubts
