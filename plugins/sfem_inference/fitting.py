"""Fits distributions to one measured quantity, and ranks them."""

import math
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import sfem
from sfem import InputError
from sfem.extend import Distribution, Floats, aligned, as_json, find_family, located, shown, unknown, whole_number
from sfem_inference.data import announce, is_path, measured, seeded, share
from sfem_inference.estimators import estimate, plain_name, usual_families
from sfem_inference.goodness import ChiSquare, chi_square_test, distances

_METHODS = ("maximum-likelihood", "moments")
_FEW_VALUES = 20
# A difference in the Bayesian information criterion below this is no evidence.
_CLOSE = 2.0
_RESAMPLED_NUMBERS = 2_000_000


@dataclass(frozen=True)
class Assessment:
    """The p-values of two tests, which allow for the fitted parameters, and intervals of the mean and the std."""

    kolmogorov_smirnov_p: float
    anderson_darling_p: float
    mean_interval: tuple[float, float]
    std_interval: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Fit:
    """One fitted `distribution`, with the `parameters` that were estimated."""

    name: str
    method: str
    distribution: Distribution
    parameters: dict[str, float]
    log_likelihood: float
    kolmogorov_smirnov: float
    anderson_darling: float
    values: Floats = field(repr=False)

    @property
    def aic(self) -> float:
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(len(self.values)) * len(self.parameters) - 2 * self.log_likelihood

    def chi_square(self, classes: int | None = None) -> ChiSquare:
        """Pearson's test on equally likely classes: by default 2 n^0.4, and at most n / 5."""
        count = len(self.values)
        classes = whole_number(min(math.ceil(2 * count**0.4), count // 5) if classes is None else classes, "classes")
        edges = self.distribution.quantile(np.arange(1, classes) / classes)
        counts = np.bincount(np.searchsorted(edges, self.values), minlength=classes)
        return chi_square_test(counts, fitted=len(self.parameters))

    def assess(self, confidence: float = 0.95, *, resamples: int = 999, seed: int | None = 0) -> Assessment:
        """Draw data sets from the fit, and fit each again (a parametric bootstrap)."""
        tail, generator, own = (1 - share(confidence, "confidence")) / 2, seeded(seed)[1], self.distribution
        found = []
        for _ in range(whole_number(resamples, "resamples", math.ceil(1 / tail - 1 - 1e-9))):
            with suppress(InputError, ZeroDivisionError):
                again = _fitted(self.name, own.from_normal(generator.standard_normal(len(self.values))), self.method)
                moments = (
                    (again.distribution.mean - own.mean) / again.distribution.std,
                    own.std / again.distribution.std,
                )
                found.append([again.kolmogorov_smirnov, again.anderson_darling, *moments])
        if len(found) < 0.9 * resamples:
            return Assessment(math.nan, math.nan, (math.nan, math.nan), (math.nan, math.nan))
        table = np.array(found)
        p_values = ((table[:, :2] >= [self.kolmogorov_smirnov, self.anderson_darling]).sum(0) + 1) / (len(table) + 1)
        # These two ratios hardly depend on the true parameters, so their quantiles give nearly exact intervals.
        (low, least), (high, most) = np.quantile(table[:, 2:], [tail, 1 - tail], axis=0, method="weibull").tolist()
        means = own.mean - high * own.std, own.mean - low * own.std
        return Assessment(float(p_values[0]), float(p_values[1]), means, (least * own.std, most * own.std))

    def line(self, variable: str) -> str:
        """Its line for the `[variables]` of a study."""
        own, keys = self.distribution, self.parameters
        if self.name == "uniform":
            keys = {key: getattr(own, key) for key in ("lower", "upper")}
        elif not isinstance(own, sfem.ScipyDistribution | sfem.Cauchy):
            keys = {key: getattr(own, key) for key in ("mean", "std")[: len(keys)]}
        digits = min(6 + int(math.log10(1 + abs(self.values.mean()) / self.values.std())), 17)
        stated = ", ".join(f"{key} = {value:.{digits}g}" for key, value in keys.items())
        return f'{variable} = {{ distribution = "{self.name}", {stated} }}'

    def summary(self) -> dict[str, Any]:
        moments = {"distribution": self.name, "mean": self.distribution.mean, "std": self.distribution.std}
        keys = ("parameters", "log_likelihood", "aic", "bic", "kolmogorov_smirnov", "anderson_darling")
        tested = len(self.values) // 5 > len(self.parameters) + 1
        chi_square = {"chi_square_p": self.chi_square().p_value if tested else None}
        return as_json(moments | {key: getattr(self, key) for key in keys} | chi_square)


def _fitted(name: str, values: Floats, method: str) -> Fit:
    keys = {key: float(value) for key, value in estimate(name, values, method == "moments").items()}
    with np.errstate(all="ignore"):
        distribution = find_family(name)(**keys)
        log_likelihood, scores = float(distribution.log_pdf(values).sum()), distribution.to_normal(values)
    if not log_likelihood < math.inf:
        raise InputError("its likelihood has no maximum.")
    return Fit(name, method, distribution, keys, log_likelihood, *distances(scores), values)


@dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """`fits` by rising BIC, with an `assessment` of the `best`. `result["gumbel"]` is one of them."""

    column: str
    fits: tuple[Fit, ...]
    assessment: Assessment
    warnings: tuple[str, ...]

    @property
    def best(self) -> Fit:
        return self.fits[0]

    def __getitem__(self, name: str) -> Fit:
        by_name = {own.name: own for own in self.fits}
        if (wanted := plain_name(name)) not in by_name:
            raise unknown("fit", name, by_name)
        return by_name[wanted]

    def summary(self) -> dict[str, Any]:
        """What `sfem fit --json` prints."""
        fits = [own.summary() for own in self.fits]
        fits[0] |= vars(self.assessment)
        about = {"column": self.column, "method": self.best.method, "line": self.best.line(_variable(self.column))}
        return as_json({"count": len(self.best.values), "fits": fits, **about, "warnings": self.warnings})

    def plot(self, *, save: str | os.PathLike[str] | None = None) -> Any:
        """Probability plots of the best fits. They are shown, or written to `save`. Returns the figure."""
        from sfem_inference.paper import draw_probability_plots

        return draw_probability_plots(self.column, self.best.values, {f.name: f.distribution for f in self.fits}, save)

    def __repr__(self) -> str:
        best, judged = self.best, self.assessment
        rows = [["distribution", "mean", "std", "0.1%", "99.9%", "BIC", "A-D", "chi2 p"]]
        for own in self.fits:
            figures = own.distribution.mean, own.distribution.std, *own.distribution.quantile([0.001, 0.999])
            tests = (
                f"+{own.bic - best.bic:.1f}",
                shown(own.anderson_darling, 3),
                shown(own.summary()["chi_square_p"], 2),
            )
            rows.append([own.name, *(shown(figure, 5) for figure in figures), *tests])
        means, stds = (" to ".join(shown(end, 5) for end in own) for own in (judged.mean_interval, judged.std_interval))
        source = self.column
        if source.isdigit():
            source = f"column {source} (no heading; the first value is {best.values[0]:g})"
        lines = [f"{len(best.values)} values of {source}, fitted by {best.method.replace('-', ' ')}", ""]
        lines += [*aligned(rows), "", f"{best.name}: with 95% confidence the mean is {means}, and the std {stds}."]
        lines.append(
            f"Its p-values are {judged.anderson_darling_p:.2g} (Anderson-Darling) "
            f"and {judged.kolmogorov_smirnov_p:.2g} (Kolmogorov-Smirnov)."
        )
        if rivals := [own.name for own in self.fits[1:] if own.bic < best.bic + _CLOSE]:
            lines.append(f"The data cannot tell it from: {', '.join(rivals)}. Compare their tails.")
        return "\n".join([*lines, "", "[variables]", best.line(_variable(self.column))])


def _variable(heading: str) -> str:
    """A heading as a name that a study accepts."""
    letters = unicodedata.normalize("NFKD", re.sub(r"[(\[].*", "", heading)).encode("ascii", "ignore").decode()
    name = "_".join(re.findall("[A-Za-z0-9]+", letters))
    if name not in ("x", "y", "z", "t"):
        with suppress(InputError):
            return sfem.RandomVariable(name, sfem.Normal(mean=0, std=1)).name
    return f"{name}_value" if name[:1].isalpha() else "value"


def _ranked(data: Any, column: str | None, distributions: Iterable[str] | None, method: str) -> Fits:
    with located(str(data) if is_path(data) else ""):
        heading, values, notes = measured(data, column, least=3)
        if not values.std() > 1e-12 * np.abs(values).max():
            raise InputError(f"all the values are {values[0]:g}, so there is no scatter to fit.")
    asked = [distributions] if isinstance(distributions, str) else list(distributions or ())
    fits = []
    for name in dict.fromkeys(map(plain_name, asked)) or usual_families(values):
        try:
            fits.append(_fitted(name, values, method))
        except InputError as error:
            notes.append(f"The {name} distribution is left out: {error}")
    if not fits:
        raise InputError(" ".join(notes))
    fits.sort(key=lambda own: own.bic)
    # SciPy's general search takes a hundred times as long as the estimators of the named families.
    most = 39 if isinstance(fits[0].distribution, sfem.ScipyDistribution) else 399
    assessment = fits[0].assess(resamples=int(np.clip(_RESAMPLED_NUMBERS // len(values), 39, most)))
    return Fits(heading, tuple(fits), assessment, (*notes, *_doubts(fits[0], assessment)))


def _doubts(best: Fit, assessment: Assessment) -> Iterable[str]:
    if assessment.anderson_darling_p <= 0.025 or math.isinf(best.log_likelihood):
        yield (
            f"Even the best fit, {best.name}, does not suit the data (p = {assessment.anderson_darling_p:.2g}). "
            "Look for outliers, rounding or mixed batches, or use a mixture or an empirical distribution."
        )
    if len(best.values) < _FEW_VALUES:
        yield (
            f"{len(best.values)} values say little about the family, and leave the parameters uncertain. "
            "A predictive distribution carries that uncertainty into a study."
        )
    if best.name == "uniform":
        yield "A uniform distribution rules out values beyond its ends. Use it only if such bounds really exist."


def fit(
    data: Any, column: str | None = None, *, distributions: Sequence[str] | None = None, method: str = _METHODS[0]
) -> Fits:
    """Fit and rank distributions for numbers, or for a `column` of a file or a table.

    `distributions` are names, among them any of `scipy.stats`; by default they are the usual families that allow
    the values. `method` is "maximum-likelihood" or "moments".
    """
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    fits = _ranked(data, column, distributions, method)
    announce(fits.warnings)
    return fits


def by_likelihood(table: Any, column: str | None = None, distributions: Sequence[str] | None = None) -> Fits:
    """The parameters under which the data are likeliest."""
    return _ranked(table, column, distributions, "maximum-likelihood")


def by_moments(table: Any, column: str | None = None, distributions: Sequence[str] | None = None) -> Fits:
    """The parameters that give the data's own mean and standard deviation."""
    return _ranked(table, column, distributions, "moments")
