"""Samplers, surrogates, and methods that find how much responses scatter and why."""

from sfem.extend import Entries, hookimpl
from sfem_propagation import designs
from sfem_propagation.chaos import SparseChaos
from sfem_propagation.fitting import fit_problem, fit_table
from sfem_propagation.galerkin import Galerkin
from sfem_propagation.interpolation import MovingLeastSquares, RadialBasis, Shepard
from sfem_propagation.kriging import Kriging
from sfem_propagation.monte_carlo import MonteCarlo
from sfem_propagation.perturbation import Perturbation
from sfem_propagation.polynomial import Polynomial
from sfem_propagation.ranking import Ranking, rank_inputs
from sfem_propagation.reduced_order import ReducedOrder
from sfem_propagation.response_surface import PolynomialChaos, ResponseSurface
from sfem_propagation.samplers import Antithetic, Halton, LatinHypercube, Plain, Sobol
from sfem_propagation.sobol_indices import SobolIndices

__all__ = [
    "Antithetic",
    "Galerkin",
    "Halton",
    "Kriging",
    "LatinHypercube",
    "MonteCarlo",
    "MovingLeastSquares",
    "Perturbation",
    "Plain",
    "Polynomial",
    "PolynomialChaos",
    "RadialBasis",
    "Ranking",
    "ReducedOrder",
    "ResponseSurface",
    "Shepard",
    "Sobol",
    "SobolIndices",
    "SparseChaos",
    "designs",
    "fit_problem",
    "fit_table",
    "rank_inputs",
]


@hookimpl
def sfem_samplers() -> Entries:
    return {
        "plain": Plain,
        "antithetic": Antithetic,
        "latin-hypercube": LatinHypercube,
        "sobol": Sobol,
        "halton": Halton,
    }


@hookimpl
def sfem_surrogates() -> Entries:
    return {
        "polynomial": Polynomial,
        "shepard": Shepard,
        "moving-least-squares": MovingLeastSquares,
        "radial-basis": RadialBasis,
        "kriging": Kriging,
        "polynomial-chaos": SparseChaos,
    }


@hookimpl
def sfem_propagators() -> Entries:
    return {
        "monte-carlo": MonteCarlo,
        "perturbation": Perturbation,
        "response-surface": ResponseSurface,
        "polynomial-chaos": PolynomialChaos,
        "galerkin": Galerkin,
        "reduced-order": ReducedOrder,
        "sobol-indices": SobolIndices,
        "ranking": Ranking,
    }
