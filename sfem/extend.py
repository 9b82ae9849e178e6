"""What plugin authors build on."""

from sfem.analysis.equations import Equations
from sfem.analysis.realisation import Output, Realisation
from sfem.arguments import Share, whole_number
from sfem.arrays import Flags, Floats, Integers
from sfem.compiling import compiled
from sfem.elements.element import Element, Property, Symbols, Term
from sfem.elements.kinematics import Kinematics
from sfem.elements.material import Inelastic, Material
from sfem.errors import located, unknown
from sfem.hookspecs import Entries, hookimpl
from sfem.mesh.cells import Cells
from sfem.mesh.draft import MeshDraft
from sfem.mesh.quadrature import Rule
from sfem.mesh.reading import MeshReader
from sfem.probability.correlation import Lag
from sfem.probability.distribution import Distribution
from sfem.probability.from_scipy import as_distribution, distribution_from_table, find_family
from sfem.probability.process_spectra import Filter
from sfem.problem.copula import Copula
from sfem.problem.field_contracts import Basis, Covariance, Discretisation, Discretiser, Expansion
from sfem.problem.inputs import Inputs
from sfem.problem.limit_state import LimitState
from sfem.problem.linear_system import LinearSystem
from sfem.problem.methods import Propagator, ReliabilityMethod, Sampler
from sfem.problem.process_margins import Excursions
from sfem.problem.process_problem import HistoryProblem
from sfem.problem.process_system import DynamicSystem, Excitation, LinearMotion
from sfem.problem.results import FieldStatistics, Statistics, aligned, as_json, shown
from sfem.problem.run import Rows, Run, Samples
from sfem.problem.streams import resolve_seed
from sfem.problem.surrogates import Approximation, Surrogate
from sfem.problem.weights import effective_count
from sfem.settings import Count, Number, Positive, Settings
from sfem.spreadsheets import read_column, read_table
from sfem.symbolic import Real, if_less
from sfem.textfiles import read_text, relative_path

__all__ = [
    "Approximation",
    "Basis",
    "Cells",
    "Copula",
    "Count",
    "Covariance",
    "Discretisation",
    "Discretiser",
    "Distribution",
    "DynamicSystem",
    "Element",
    "Entries",
    "Equations",
    "Excitation",
    "Excursions",
    "Expansion",
    "FieldStatistics",
    "Filter",
    "Flags",
    "Floats",
    "HistoryProblem",
    "Inelastic",
    "Inputs",
    "Integers",
    "Kinematics",
    "Lag",
    "LimitState",
    "LinearMotion",
    "LinearSystem",
    "Material",
    "MeshDraft",
    "MeshReader",
    "Number",
    "Output",
    "Positive",
    "Propagator",
    "Property",
    "Real",
    "Realisation",
    "ReliabilityMethod",
    "Rows",
    "Rule",
    "Run",
    "Sampler",
    "Samples",
    "Settings",
    "Share",
    "Statistics",
    "Surrogate",
    "Symbols",
    "Term",
    "aligned",
    "as_distribution",
    "as_json",
    "compiled",
    "distribution_from_table",
    "effective_count",
    "find_family",
    "hookimpl",
    "if_less",
    "located",
    "read_column",
    "read_table",
    "read_text",
    "relative_path",
    "resolve_seed",
    "shown",
    "unknown",
    "whole_number",
]
