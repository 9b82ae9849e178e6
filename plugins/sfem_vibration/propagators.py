"""The scatter of a linear structure's response to random processes, without simulating them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import pydantic

from sfem import InputError, Problem, Scatter
from sfem.extend import Count, DynamicSystem, FieldStatistics, Floats, LinearMotion, Propagator, Run, Statistics
from sfem_vibration import evolving, stationary
from sfem_vibration.ensemble import Ensemble
from sfem_vibration.frequencies import quadrature
from sfem_vibration.modes import joined
from sfem_vibration.moments import Evolving, Moments, Response, Stationary
from sfem_vibration.responses import Outcome

_TOLERATED_ERROR = 0.05
# The usual errors of Vanmarcke's approximation in a peak's mean and std, as shares of that std.
_PEAK_ERRORS = (0.2, 0.06)


class _Sums:
    """Means and variances given each structure, added up to those over all structures."""

    def __init__(self) -> None:
        self._sums: dict[str, tuple[Floats, Floats, Floats, int]] = {}

    def add(self, name: str, moments: Moments) -> None:
        origin, first, second, count = self._sums.get(name, (moments.mean, np.zeros(1), np.zeros(1), 0))
        shift = moments.mean - origin
        self._sums[name] = origin, first + shift, second + shift**2 + moments.variance, count + 1

    def __getitem__(self, name: str) -> tuple[Floats, Floats]:
        origin, first, second, count = self._sums[name]
        return origin + first / count, np.sqrt(np.maximum(second / count - (first / count) ** 2, 0.0))


class LinearMethod(Propagator):
    modes: Count | None = None
    """How many modes to take, with the static response of the rest. By default those of the analysis."""
    samples: Annotated[Count, pydantic.Field(ge=16)] = 128
    """Where more than the processes is random, the number of structures to average over."""
    fields: bool = True
    """Whether to find the mean and standard deviation of whole fields too."""

    def _response(self, motion: LinearMotion, exact: bool = False) -> Response:
        raise NotImplementedError

    @property
    def _approximation(self) -> str | None:
        """The name of an approximation that `_response` can do without, which then shows its error."""
        return None

    def _nominal(self, system: DynamicSystem) -> LinearMotion:
        (motion,) = system.motions(None, self.modes)
        if isinstance(motion, str):
            raise InputError(f"{motion} with every input at its mean.")
        return motion

    def check(self, problem: Problem) -> None:
        system = DynamicSystem.of(problem)
        if "samples" in self.model_fields_set and not system.others:
            raise InputError("only the processes are random here, so nothing is sampled.", "samples")
        self._response(self._nominal(system))

    def _scatter(self, run: Run, observe: Callable[[Outcome], None] = lambda _: None) -> Scatter:
        system = DynamicSystem.of(run.problem)
        ensemble, sums, histories = Ensemble(run, system, self.samples), _Sums(), _Sums()
        found: list[dict[str, tuple[float, float]]] = []
        for motion in ensemble.motions(self.modes, self.fields):
            outcome = Outcome(system, self._response(motion), run.warn)
            found.append({name: law.moments for name, law in outcome.laws.items()})
            for name, own in outcome.fields.items():
                sums.add(name, own)
            for name, own in outcome.histories.items():
                histories.add(name, own)
            observe(outcome)
        if not found:
            return Scatter(responses={}, converged=False)
        responses = {name: _statistics(np.array([own[name] for own in found]), ensemble) for name in outcome.laws}
        fields = {name: _field(over, own.shape[:-1], *sums[name]) for name, (over, own) in motion.fields.items()}
        for name in outcome.histories:
            mean, std = (np.broadcast_to(own[0], len(system.times)) for own in histories[name])
            fields[f"{name}_history"] = FieldStatistics("steps", mean, std)
            details = {"greatest_std": std.max()} | ({} if system.others else _crossing_details(outcome, name))
            responses[name] = replace(responses[name], details=details)
        self._judge(run, system, responses)
        converged = not responses or any(np.isfinite(own.std) for own in responses.values())
        return Scatter(responses=responses, fields=fields, converged=converged)

    def _judge(self, run: Run, system: DynamicSystem, responses: dict[str, Statistics]) -> None:
        """Warns of what is doubtful, and adds the errors of the approximations to the `responses`."""
        skewed = [name for name, own in run.problem.inputs.processes.items() if own.process.is_translated]
        plain = all(own.weights is not None and not own.over_places for own in system.signals.values())
        if skewed and (run.problem.derived or not plain):
            run.warn(f"Peaks, sizes and expressions take the response as Gaussian, although {skewed[0]} is not.")
        for name, own in responses.items():
            if (own.std_error or 0.0) > _TOLERATED_ERROR * own.std:
                run.warn(
                    f"The std of {name} is uncertain by {(own.std_error or 0) / own.std:.0%}; take more `samples`."
                )
            sources = [system.signals[source] for source in system.sources(name)]
            if any(source.extreme for source in sources):
                sampling = np.array([own.mean_error or 0.0, own.std_error or 0.0])
                errors = np.hypot(sampling, np.multiply(_PEAK_ERRORS, own.std)).tolist()
                responses[name] = replace(own, mean_error=errors[0], std_error=errors[1])
        if self._approximation:
            motion = self._nominal(system)
            rough, exact = (Outcome(system, self._response(motion, exact), lambda _: None) for exact in (False, True))
            for name, own in responses.items():
                stds = [math.sqrt(outcome.laws[name].moments[1]) for outcome in (rough, exact)]
                error = stds[0] / stds[1] - 1 if stds[1] else 0.0
                responses[name] = replace(own, details={**own.details, "approximation_error": error})
                if abs(error) > _TOLERATED_ERROR:
                    run.warn(f"The {self._approximation} approximation is off by {error:.0%} in the std of {name}.")


def _statistics(moments: Floats, ensemble: Ensemble) -> Statistics:
    means, variances = moments.T
    squares = variances + (means - means.mean()) ** 2
    std, error = math.sqrt(squares.mean()), ensemble.error(squares)
    return Statistics(float(means.mean()), std, ensemble.error(means), error and error / (2 * std))


def _field(over: str, shape: tuple[int, ...], mean: Floats, std: Floats) -> FieldStatistics:
    """Each value is taken at the instant, and the station of its cell, at which it scatters most."""
    mean, std = (own.reshape(*shape[:-1], -1) for own in (mean, std))
    # Where nothing scatters, the greatest mean decides.
    chosen = np.nan_to_num(std + 1e-9 * np.abs(mean)).argmax(-1)[..., None]
    return FieldStatistics(over, *(np.take_along_axis(own, chosen, -1)[..., 0] for own in (mean, std)))


def _crossing_details(outcome: Outcome, name: str) -> dict[str, Any]:
    own = outcome.crossings[name]
    if len(own.std) > 1:
        return {}
    rates = {"velocity_std": own.velocity_std[0], "crossing_rate": float(own.rate(own.mean[0]))}
    return rates | {"bandwidth": own.bandwidth, "regularity": own.regularity}


class Covariance(LinearMethod):
    """A linear structure's means and standard deviations over time, from the equations of its covariance."""

    stationary: bool = False
    """Whether to give the stationary state, from Lyapunov's equation, in place of the motion from t = 0."""
    decoupled: bool = False
    """Whether to approximate each pair of modes by one equation of first order."""

    @pydantic.model_validator(mode="after")
    def _one_way(self) -> "Covariance":
        if self.stationary and self.decoupled:
            raise InputError("`decoupled` approximates the way to the stationary state, so give only one of them.")
        return self

    @property
    def _approximation(self) -> str | None:
        return "decoupled" if self.decoupled else None

    def _response(self, motion: LinearMotion, exact: bool = False) -> Response:
        if self.stationary:
            return Stationary(motion, stationary.by_lyapunov)
        return Evolving(motion, evolving.decoupled if self.decoupled and not exact else evolving.exactly)

    def run(self, run: Run) -> Scatter:
        return self._scatter(run)


class Spectral(LinearMethod):
    """A linear structure's stationary spectra and standard deviations, with all modal cross terms."""

    white_noise: bool = False
    """Whether to approximate each process, for each mode, by white noise of its level at that mode's frequency."""
    convention: Literal["two-sided-rad", "one-sided-hz"] = "two-sided-rad"
    """How the table of the responses' spectra is given."""

    @property
    def _approximation(self) -> str | None:
        return "white-noise" if self.white_noise else None

    def _response(self, motion: LinearMotion, exact: bool = False) -> Response:
        return Stationary(
            motion, stationary.by_white_noise if self.white_noise and not exact else stationary.by_spectrum
        )

    def run(self, run: Run) -> Scatter:
        drives = self._response(self._nominal(DynamicSystem.of(run.problem))).drives
        angular = np.unique(np.concatenate([quadrature(own.process, own.poles, own.fastest)[0] for own in drives]))
        angular, spectra, names = angular[angular <= drives[0].fastest], [], list[str]()

        def observe(outcome: Outcome) -> None:
            if outcome.rows:
                names[:], rows = outcome.rows, joined(*outcome.rows.values())
                parts = [d.process.density(angular) * d.squared_gains(rows, angular).T for d in outcome.response.drives]
                spectra.append(np.sum(parts, axis=0))

        result = self._scatter(run, observe)
        if not spectra:
            return result
        in_hertz = self.convention == "one-sided-hz"
        axis = {"frequency": angular / (2 * np.pi)} if in_hertz else {"angular_frequency": angular}
        densities = np.mean(spectra, axis=0) * (4 * np.pi if in_hertz else 1.0)
        columns = {f"{name}_spectrum": own for name, own in zip(names, densities, strict=True)}
        return replace(result, tables={"spectra": axis | columns})
