"""The default expansion, which chooses among the others."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sfem import InputError
from sfem.extend import Basis, Covariance, Expansion
from sfem_fields.cholesky import MOST_POINTS, Cholesky
from sfem_fields.eigenmodes import Modes, enough_modes
from sfem_fields.karhunen_loeve import DEFAULT_VARIANCE, truncated
from sfem_fields.sparse import TOLERATED_ERROR, Sparse

_FEW_POINTS = 400
_CHEAP_POINTS = 1500
# Beyond this, a sample of the dense modes takes longer than one of the sparse factor.
_MOST_TERMS = 500
_MOST_NUMBERS = 6e7
_AMPLE_VARIANCE = 0.99
_FEW_TERMS = 160


class Automatic(Expansion):
    """Chooses: `cholesky` on few points, `kl` where few modes hold the variance, and otherwise `sparse`."""

    def expand(self, covariance: Covariance) -> Basis:
        name, reason, basis = _choose(covariance)
        return replace(basis, details={**basis.details, "expansion": name, "chosen_because": reason})


def _choose(covariance: Covariance) -> tuple[str, str, Basis]:
    """The expansion's name, the reason for it, and its basis."""
    if len(covariance) <= _FEW_POINTS:
        return "cholesky", "there are few points", Cholesky().expand(covariance)
    most = int(min(_MOST_TERMS, len(covariance) // 3, _MOST_NUMBERS // len(covariance)))
    if modes := _few_modes(covariance, most):
        share = _AMPLE_VARIANCE if modes.needed(_AMPLE_VARIANCE) <= min(_FEW_TERMS, most) else DEFAULT_VARIANCE
        return "kl", f"few modes hold {share:.0%} of the variance", truncated(modes, modes.needed(share))
    reason = f"{DEFAULT_VARIANCE:.0%} of the variance would take more than {most} modes"
    if len(covariance) > MOST_POINTS:
        return "sparse", reason, Sparse().expand(covariance)
    if len(covariance) > _CHEAP_POINTS:
        with suppress(InputError):
            if (basis := Sparse().expand(covariance)).details["correlation_error"] <= TOLERATED_ERROR:
                return "sparse", reason, basis
        reason += ", and the sparse factor is not accurate"
    return "cholesky", reason, Cholesky().expand(covariance)


def _few_modes(covariance: Covariance, most: int) -> Modes | None:
    if _least_terms(covariance) > most:
        return None
    modes = enough_modes(covariance, DEFAULT_VARIANCE, most, give_up_early=True)
    return modes if modes.needed(DEFAULT_VARIANCE) <= min(most, len(modes.eigenvalues)) else None


def _least_terms(covariance: Covariance) -> float:
    """M modes that hold a share s of the trace have squares that add up to (s trace)^2 / M or more. The sum of
    all their squares is that of the matrix's entries, which some rows estimate."""
    shares = covariance.weights / covariance.weights.sum()
    rows = np.random.default_rng(0).choice(len(covariance), 32, p=shares)
    squares = (covariance.block(rows, slice(None)) ** 2 @ shares).mean()
    return float((DEFAULT_VARIANCE * covariance.variances @ shares) ** 2 / squares)
