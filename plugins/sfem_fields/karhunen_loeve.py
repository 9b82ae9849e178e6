"""The Karhunen-Loeve expansion, weighted by the size that each point stands for."""

from typing import Annotated, Self

import pydantic

from sfem import InputError
from sfem.extend import Basis, Count, Covariance, Expansion, Positive
from sfem_fields.eigenmodes import MOST_TERMS, Modes, enough_modes, leading_modes, point_variances, rescaled

DEFAULT_VARIANCE = 0.95
_LITTLE_VARIANCE = 0.9
_LITTLE_LOCAL_VARIANCE = 0.6


class KarhunenLoeve(Expansion):
    """The leading eigenmodes of the covariance. The variance of the modes left out is lost."""

    variance: Annotated[Positive, pydantic.Field(le=1)] | None = None
    """The share of the variance to keep; 0.95 unless `terms` is given."""
    terms: Count | None = None
    """The number of modes to keep, in place of `variance`."""
    rescale: bool = False
    """Scale every point back to its full variance. The marginal is then exact, but the field is
    more strongly correlated than stated, which overstates the scatter of displacements."""

    @pydantic.model_validator(mode="after")
    def _one_criterion(self) -> Self:
        if self.variance is not None and self.terms is not None:
            raise InputError("give `variance` or `terms`, not both.")
        return self

    def expand(self, covariance: Covariance) -> Basis:
        if self.terms:
            return truncated(leading_modes(covariance, self.terms), self.terms, self.rescale)
        share = self.variance or DEFAULT_VARIANCE
        modes = enough_modes(covariance, share, MOST_TERMS)
        if modes.needed(share) > len(modes.eigenvalues):
            raise InputError(
                f"{MOST_TERMS} terms keep only {modes.eigenvalues.sum() / modes.total:.1%} of the variance: the "
                'correlation length is too short for this expansion. Choose "sparse", or ask for less `variance`.'
            )
        return truncated(modes, modes.needed(share), self.rescale)


def truncated(modes: Modes, terms: int, rescale: bool = False) -> Basis:
    """The first `terms` modes, or all if there are fewer."""
    count = min(terms, len(modes.eigenvalues))
    operator = modes.scaled(count)
    kept = float(min(modes.eigenvalues[:count].sum() / modes.total, 1.0))
    # Against the largest variance, as next to a measurement all of a tiny one may be lost without harm.
    least = float(min(1 - (modes.variances - point_variances(operator)).max() / modes.variances.max(), 1.0))
    return Basis(
        rescaled(operator, modes.variances) if rescale else operator,
        kept,
        modes.eigenvalues[:count],
        (*modes.warnings, *_warnings(count, kept, least, rescale)),
        {"least_variance_kept": least},
    )


def _warnings(count: int, kept: float, least: float, rescale: bool) -> list[str]:
    effect = "it is too smooth" if rescale else "local scatter and extremes are understated"
    if kept < _LITTLE_VARIANCE - 1e-9:
        return [f"its {count} terms keep only {kept:.1%} of the variance, so {effect}."]
    if least < _LITTLE_LOCAL_VARIANCE:
        return [f"at some points its {count} terms keep only {least:.0%} of the variance, so there {effect}."]
    return []
