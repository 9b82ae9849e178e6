"""Finds the load factor at which a structure first loses its stiffness: a peak, a plateau or a bifurcation.

Steps raise the work of the loads until one passes that point, and then close in on it from the last stable
equilibrium. Inside the bracket all steps start from one memory, so that the search's own course leaves no trace.
"""

from typing import NamedTuple

import numpy as np

from sfem.analysis.nonlinear.bracket import FLAT, Bracket, End, softest
from sfem.analysis.nonlinear.equilibrium import Batch, Point
from sfem.analysis.nonlinear.path import STALLS, Goal
from sfem.analysis.nonlinear.samples import choose, inner, join, replaced, take, untraced
from sfem.analysis.nonlinear.stepping import Standing, Stepper, Trail, Trial
from sfem.arrays import Flags, Floats, Integers
from sfem.tracing import Value, plain

NO_LIMIT = (
    "no limit point or collapse was found; give the analysis an `until`, the displacement that counts as collapse"
)
_MOST_ATTEMPTS, _MOST_RESTARTS = 200, 20
# The step that confirms a plastic limit, as a share of the way there.
_CONFIRMING = 0.02


class Limit(NamedTuple):
    factor: Value
    is_bifurcation: Flags
    is_peak: Flags


class _Search(NamedTuple):
    batch: Batch
    control: Floats
    samples: Integers
    memory: tuple[Value, ...]
    bracket: Bracket
    step: Floats


class LimitFinder:
    """`until` is the displacement that counts as collapse. Unless `bifurcations` count, they are passed."""

    def __init__(self, stepper: Stepper, until: Goal | None, bifurcations: bool) -> None:
        self._stepper, self._until, self._bifurcations = stepper, until, bifurcations
        self._inelastic = stepper.equilibrium.is_inelastic
        self._flat = FLAT if self._inelastic else 0.0

    def find(
        self, batch: Batch, start: Standing, control: Floats, length: float, growth: float, whole: bool
    ) -> tuple[Trail, Limit]:
        """The first step has a `length`, and later ones grow by a factor."""
        count = start.tangent.shape[1]
        trail, samples = Trail(count, whole), np.arange(count)
        trail.add(samples, start, samples >= 0, samples < 0)
        end = End(start, np.zeros(count), start.point.memory, np.full(count, np.nan))
        limit, end = self._closed_in(
            (batch, control, samples), end, length / self._stepper.length(start.tangent), growth, trail
        )
        peaks = limit.is_peak
        # A mechanism in the tangent is false if one of its hinges would unload. Only a new step shows that.
        for _ in range(_MOST_RESTARTS if self._inelastic else 0):
            if not peaks.any():
                break
            batch, control, samples, end = take((batch, control, samples, end), np.flatnonzero(peaks))
            size = _CONFIRMING * end.work
            trial = self._stepper.attempt(batch, end.standing, control, end.standing.tangent * size)
            onward = End(trial.standing, end.work + size, end.standing.point.memory, np.full(len(size), np.nan))
            rises = trial.converged & (trial.change[-1] > 2 * FLAT * size) & ~self._is_beyond(onward)
            if not len(rising := np.flatnonzero(rises)):
                break
            batch, control, samples, onward, size = take((batch, control, samples, onward, size), rising)
            later, end = self._closed_in((batch, control, samples), onward, 8 * size, growth, trail)
            limit, peaks = replaced(limit, samples, later, count), later.is_peak
        return trail, limit

    def _closed_in(
        self, chosen: tuple[Batch, Floats, Integers], end: End, step: Floats, growth: float, trail: Trail
    ) -> tuple[Limit, End]:
        nobody, owners, answers = np.zeros(len(step), bool), list[Integers](), list[tuple[Limit, End]]()
        search = _Search(
            *chosen, end.standing.point.memory, Bracket(end, end, nobody, nobody, nobody.astype(int)), step
        )
        for attempt in range(_MOST_ATTEMPTS):
            search, advanced, landed = self._advanced(search, growth)
            bracket, low = search.bracket, search.bracket.low
            closed, stalled = bracket.is_closed(self._inelastic) & ~landed, ~(search.step > 1e-12 * low.work + 1e-300)
            endless = ~bracket.exists & self._stepper.has_run_away(plain(low.standing.point.position), 1.0)
            over = landed | closed | stalled | endless | (attempt == _MOST_ATTEMPTS - 1)
            trail.fail(search.samples[over & ~landed & ~closed & (stalled | bracket.exists)], STALLS)
            trail.fail(search.samples[over & ~landed & ~(stalled | bracket.exists)], NO_LIMIT)
            trail.add(search.samples, low.standing, advanced, nobody[: len(over)])
            if over.any():
                batch, done, samples = take(
                    (search.batch, bracket._replace(exists=closed), search.samples), np.flatnonzero(over)
                )
                factor, best = done.answer(self._stepper.equilibrium, batch)
                owners.append(samples)
                answers.append((Limit(factor, done.exists & done.fork, done.exists & ~done.fork), best))
                trail.add(samples, best.standing, over[over], over[over])
                if over.all():
                    break
                search = take(search, np.flatnonzero(~over))
        return take(join(answers, list(map(len, owners))), np.argsort(np.concatenate(owners)))

    def _is_beyond(self, end: End) -> Flags:
        return (end.slope <= self._flat) | ((end.standing.unstable > 0) & self._bifurcations)

    def _advanced(self, search: _Search, growth: float) -> tuple[_Search, Flags, Flags]:
        """Try one step from each `low`. Gives also where `low` moved on, and where it landed on `until`."""
        bracket, low = search.bracket, search.bracket.low
        start = low.standing._replace(point=Point(low.standing.point.position, search.memory))
        size = np.minimum(search.step, bracket.aim(self._inelastic))
        trial = self._stepper.attempt(search.batch, start, search.control, bracket.guess(size), rough=True)
        trial, size, landing = self._landed(search, start, trial, size)
        end = End(trial.standing, low.work + size, search.memory, np.full(len(size), np.nan))
        beyond = trial.sound & self._is_beyond(end)
        stable, high = trial.sound & ~beyond, choose(beyond, end, bracket.high)
        exists = beyond | (bracket.exists & ~(stable & (end.work >= high.work - 1e-6 * size)))
        fork = exists & self._bifurcations & (high.standing.unstable > (high.slope <= self._flat))
        streak = np.where(beyond, np.minimum(bracket.streak, 0) - 1, np.maximum(bracket.streak, 0) + stable)
        ends = (self._with_softest(search.batch, own, fork) for own in (choose(stable, end, low), high))
        search = search._replace(
            memory=choose(stable & ~exists, end.standing.point.memory, search.memory),
            bracket=Bracket(next(ends), next(ends), exists, fork, streak),
            step=np.where(trial.sound, np.maximum(search.step, size * np.where(stable, growth, 1.0)), 0.3 * size),
        )
        return search, stable, stable & landing

    def _landed(self, search: _Search, start: Standing, trial: Trial, size: Floats) -> tuple[Trial, Floats, Flags]:
        """Shorten the steps that pass `until`, so that they end on it."""
        if self._until is None:
            return trial, size, np.zeros(len(size), bool)
        measure, reach, control = self._until.measure, abs(self._until.value), search.control
        before, moved = inner(measure, plain(start.point.position)), inner(measure, trial.change)
        if not (landing := trial.sound & (np.abs(before + moved) >= reach)).any():
            return trial, size, landing
        share = np.where(landing, (np.sign(moved) * reach - before) / moved, 1.0)
        again = self._stepper.attempt(search.batch, start, np.where(landing, measure, control), trial.change * share)
        tangent = again.standing.tangent / inner(control, again.standing.tangent)
        trial = choose(landing, again._replace(standing=again.standing._replace(tangent=tangent)), trial)
        return trial, np.where(landing & trial.sound, inner(control, trial.change), size * share), landing

    def _with_softest(self, batch: Batch, end: End, fork: Flags) -> End:
        if not len(needed := np.flatnonzero(fork & np.isnan(end.softest))):
            return end
        values = end.softest.copy()
        values[needed] = softest(self._stepper.equilibrium, *take(untraced((batch, end)), needed))
        return end._replace(softest=values)
