"""The second-order reliability method."""

from typing import Literal

import numpy as np
from scipy import special

from sfem import Reliability
from sfem.extend import Count, Floats, LimitState
from sfem_reliability.curvature import Curvature
from sfem_reliability.design_points import DesignPoints
from sfem_reliability.form import Form, probability

_FORMULAS = ("breitung", "hohenbichler", "tvedt")


class Sorm(Form):
    """FORM, corrected for the curvature at each design point. It has no interval."""

    formula: Literal["breitung", "hohenbichler", "tvedt"] = "breitung"
    """Which formula gives pf. The details hold all three."""
    curvatures: Count = 50
    """How many principal curvatures are resolved in high dimension. The rest count by their mean and variance."""

    def _answer(self, g: LimitState, found: DesignPoints, parts: Floats) -> Reliability:
        matter = parts > 1e-4 * parts.sum()
        matter[0] = True
        points = [point for point, kept in zip(found.points, matter, strict=True) if kept]
        flat = np.empty(0), np.empty(0)
        spectra = [Curvature(g, p, found.sign).spectrum(self.curvatures) if p.is_smooth else flat for p in points]
        factors = [corrections(point.distance, *own) for point, own in zip(points, spectra, strict=True)]
        totals = parts[matter] @ np.array(factors) + parts[~matter].sum()
        by_formula = {
            name: probability(total, found.sign) if 0 <= total <= 1 else None
            for name, total in zip(_FORMULAS, totals, strict=True)
        }
        if by_formula[self.formula] is None:
            g.run.warn(
                f"The curvature at a design point is beyond the reach of the {self.formula} formula. Use `auto`."
            )
        elif not totals.max() < 1.25 * totals.min():
            g.run.warn("The three second-order formulas disagree, so none is reliable here. Use `auto`.")
        if any((point.multipliers > 0).sum() > 1 for point in points):
            g.run.warn("A design point lies in a corner, where the second-order formulas miss some curvature.")
        own = {"form": probability(parts.sum(), found.sign), **by_formula, "curvatures": spectra[0][0].tolist()}
        return Reliability(pf=by_formula[self.formula], details=own)


def corrections(beta: float, curvatures: Floats, counts: Floats) -> Floats:
    """The factors on Phi(-beta) of Breitung, Hohenbichler and Tvedt. NaN where a formula does not apply."""

    def product(argument: complex) -> complex:
        stretch = 1 + argument * curvatures
        if not (stretch.real > 1e-3).all():
            return np.nan
        exponent = -0.5 * (counts @ np.log(stretch))
        return np.exp(exponent) if exponent.real < 700 else np.nan

    hazard = np.sqrt(2 / np.pi) / special.erfcx(beta / np.sqrt(2))
    breitung, excess = product(beta), beta - hazard
    tvedt = breitung + excess * (breitung - product(beta + 1) + (beta + 1) * (breitung - product(beta + 1j).real))
    return np.real([breitung, product(hazard), tvedt])
