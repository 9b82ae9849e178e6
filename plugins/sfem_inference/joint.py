"""The joint density of several measured quantities, as a mixture of local Gaussians."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy import special

import sfem
from sfem import InputError
from sfem.extend import Floats, unknown, whole_number
from sfem_inference.data import announce, columns, numbers, seeded
from sfem_inference.local_gaussians import Gaussians, likeliest, patterns
from sfem_inference.mixed import Mixture

_FOLDS = 5
_MOST_COMPONENTS = 16
_ROWS_PER_COMPONENT = 10


@dataclass(frozen=True, eq=False)
class JointDensity:
    """Normal components with `weights`, `means` and `covariances`, over the columns `names`.

    Each has `rank` principal directions. `scores` holds the mean log density of held-out rows for each
    (components, rank) that was tried.
    """

    names: tuple[str, ...]
    weights: Floats
    means: Floats = field(repr=False)
    covariances: Floats = field(repr=False)
    rank: int
    scores: Mapping[tuple[int, int], float] = field(default_factory=dict, repr=False)

    @property
    def _gaussians(self) -> Gaussians:
        return Gaussians(self.weights, self.means, self.covariances)

    def _place(self, name: str) -> int:
        if name not in self.names:
            raise unknown("column", name, self.names)
        return self.names.index(name)

    def _rows(self, data: Any) -> Floats:
        """Columns that a table lacks are missing."""
        if hasattr(data, "keys"):
            names, given = columns({name: np.atleast_1d(data[name]) for name in data}, gaps=True)
            rows = np.full((len(given), len(self.names)), np.nan)
            rows[:, [self._place(name) for name in names]] = given
            return rows
        rows = np.atleast_2d(numbers(data, "data", gaps=True))
        if rows.shape[1:] != (len(self.names),):
            raise InputError(f"rows of {len(self.names)} numbers are needed; got the shape {rows.shape}.", "data")
        return rows

    def log_pdf(self, data: Any) -> Floats:
        """At rows, or at columns by name. NaN marks a missing entry, which is integrated out."""
        return self._gaussians.log_pdf(self._rows(data))

    def sample(self, count: int, *, seed: int | None = None) -> Floats:
        """Rows (count, names)."""
        generator = seeded(seed)[1]
        chosen = generator.choice(len(self.weights), whole_number(count, "count"), p=self.weights)
        rows = generator.standard_normal((count, len(self.names)))
        for number, root in enumerate(np.linalg.cholesky(self.covariances)):
            rows[chosen == number] = self.means[number] + rows[chosen == number] @ root.T
        return rows

    def given(self, values: Mapping[str, float]) -> "JointDensity":
        """The density of the other columns where these have these values."""
        row = self._rows(values)
        known = ~np.isnan(row[0])
        if len(row) > 1 or known.all():
            raise InputError("one number is needed for each of some columns, but not for all of them.", "values")
        log_joint, means, covariances = self._gaussians.given(known, row[:, known])
        names = tuple(name for name, is_known in zip(self.names, known, strict=True) if not is_known)
        weights = special.softmax(log_joint[:, 0])
        return JointDensity(names, weights, means[:, 0], covariances, min(self.rank, len(names) - 1))

    def fill(self, data: Any) -> tuple[Floats, Floats]:
        """The rows with each missing entry at its expected value, and the standard deviations of the entries."""
        rows = self._rows(data)
        mean, variance = np.empty(rows.shape), np.empty(rows.shape)
        for which, _, shares, filled, spread in self._gaussians.completed(rows, patterns(rows)):
            mean[which] = np.einsum("kr,krc->rc", shares, filled)
            within = np.diagonal(spread, axis1=1, axis2=2)[:, None]
            variance[which] = np.einsum("kr,krc->rc", shares, within + (filled - mean[which]) ** 2)
        return np.where(np.isnan(rows), mean, rows), np.where(np.isnan(rows), np.sqrt(variance), 0.0)

    def marginal(self, name: str) -> Mixture:
        """The distribution of one column."""
        place, kept = self._place(name), np.flatnonzero(self.weights)
        parts = [sfem.Normal(mean=self.means[k, place], std=self.covariances[k, place, place] ** 0.5) for k in kept]
        return Mixture(components=tuple(parts), weights=self.weights[kept].tolist())

    def as_inputs(self, prefix: str = "joint") -> tuple[list[sfem.RandomVariable], dict[str, str]]:
        """Standard normal variables, and for each column an expression of them that has exactly this density.

        The first variable picks the component, so the expressions jump. Use them with sampling methods.
        """
        names = [f"{prefix}_{number}" for number in range(len(self.names) + 1)]
        cuts = special.ndtri(np.clip(np.cumsum(self.weights), 1e-300, 1 - 1e-16))
        roots, texts = np.linalg.cholesky(self.covariances), {}
        for place, name in enumerate(self.names):
            text = ""
            for cut, mean, root in reversed(list(zip(cuts, self.means, roots, strict=True))):
                own = f"{mean[place]:.17g}" + "".join(
                    f" {root[place, n]:+.17g}*{names[n + 1]}" for n in range(place + 1)
                )
                text = f"where({names[0]} < {cut:.17g}, {own}, {text})" if text else own
            texts[name] = text
        return [sfem.RandomVariable(name, sfem.Normal(mean=0, std=1)) for name in names], texts


def _simplest(options: Iterable[int], held_out: Callable[[int], Floats]) -> int:
    """The first that is within a standard error of the best. The search ends after two that are no better."""
    tried: list[int] = []
    for option in options:
        tried.append(option)
        if (best := max(tried, key=lambda own: held_out(own).mean())) in tried[:-2]:
            break
    losses = {own: held_out(best) - held_out(own) for own in tried}
    return next(own for own, loss in losses.items() if loss.mean() <= loss.std() / math.sqrt(len(loss)))


def fit_joint(
    data: Any, components: int | None = None, rank: int | None = None, *, seed: int | None = 0
) -> JointDensity:
    """Fit rows, columns by name or a file, with NaN or empty cells for missing entries.

    Cross-validation chooses the number of `components`, and the `rank` of their principal directions, unless
    they are given. Across those directions the standardised columns have one variance.
    """
    names, rows = columns(data, gaps=True)
    rows, width, generator = rows[~np.isnan(rows).all(1)], len(names), seeded(seed)[1]
    if poor := [name for name, own in zip(names, rows.T, strict=True) if len(np.unique(own[~np.isnan(own)])) < 2]:
        raise InputError(f"the column {poor[0]} does not vary.", "data")
    if len(rows) < _ROWS_PER_COMPONENT * (1 if components is None else whole_number(components, "components")):
        raise InputError(f"each component needs {_ROWS_PER_COMPONENT} rows; there are {len(rows)}.", "data")
    if rank is not None and whole_number(rank, "rank", 0) >= width:
        raise InputError(f"must be below the number of columns, {width}.", "rank")
    centre, scale = np.nanmean(rows, axis=0), np.nanstd(rows, axis=0)
    rows, scores = generator.permutation((rows - centre) / scale), {}
    folds = [np.arange(len(rows)) % _FOLDS == fold for fold in range(_FOLDS)]

    @cache
    def held_out(count: int, kept: int) -> Floats:
        found = np.concatenate([likeliest(rows[~own], count, kept, 2, generator).log_pdf(rows[own]) for own in folds])
        scores[count, kept] = float(found.mean() - (~np.isnan(rows) @ np.log(scale)).mean())
        return found

    ranks = [own for own in sorted({*range(6), 8, 12, 20, 32, width - 1}) if own < width] if rank is None else [rank]

    @cache
    def best_rank(count: int) -> int:
        return _simplest(ranks, lambda own: held_out(count, own)) if len(ranks) > 1 else ranks[0]

    if components is None:
        most = min(len(rows) // _ROWS_PER_COMPONENT, _MOST_COMPONENTS)
        components = _simplest(range(1, most + 1), lambda own: held_out(own, best_rank(own)))
        if components == _MOST_COMPONENTS:
            announce([f"The search ended at {components} components. More may fit better: give their number."])
    found = likeliest(rows, components, best_rank(components), 8, generator)
    order = np.argsort(-found.weights)
    means, covariances = centre + scale * found.means[order], np.outer(scale, scale) * found.covariances[order]
    return JointDensity(names, found.weights[order], means, covariances, best_rank(components), scores)
