"""Follows the equilibrium path to a goal. Each sample takes steps of its own, and leaves when it is done."""

from typing import NamedTuple

import numpy as np

from sfem.analysis.nonlinear.equilibrium import Batch, Point
from sfem.analysis.nonlinear.samples import choose, inner, take
from sfem.analysis.nonlinear.stepping import Standing, Stepper, Trail, Trial
from sfem.arrays import Flags, Floats
from sfem.tracing import concatenate, plain

_SHORTEST, _CUT, _GROWTH = 1e-5, 0.3, 2.0
_ATTEMPTS, _ATTEMPTS_PER_STEP = 400, 10
_PRELOAD_STEPS = 4
COLLAPSES = 'it snaps, buckles or collapses before the full load; ask for the limit_load, or use control = "arc-length"'
STALLS = "the equilibrium path could not be followed further"
ENDLESS = "the equilibrium path does not reach its end; give the analysis an `until`"


class Goal(NamedTuple):
    """The path ends where `measure` . position reaches the `value`."""

    measure: Floats
    value: float


def follow_in_steps(stepper: Stepper, batch: Batch, start: Standing, goal: Goal, steps: int, whole: bool) -> Trail:
    """Raise the goal's own measure in equal steps, which are cut where they fail."""
    count, by_load = start.tangent.shape[1], goal.measure is stepper.load_control
    trail, samples, everyone = Trail(count, whole), np.arange(count), np.ones(count, bool)
    trail.add(samples, start, everyone, ~everyone, everyone)
    full = (goal.value - inner(goal.measure, plain(start.point.position))) / steps
    # Both in units of a full step.
    done, step = np.zeros(count), np.ones(count)
    for attempt in range(most := _ATTEMPTS + _ATTEMPTS_PER_STEP * steps):
        left = np.floor(done) + 1 - done
        size = np.where(step > 0.75 * left, left, step)
        trial = stepper.attempt(
            batch, start, goal.measure, start.tangent * (size * full / inner(goal.measure, start.tangent))
        )
        if by_load:
            good = trial.sound & ((trial.standing.unstable == 0) | stepper.equilibrium.is_circulatory)
        else:
            good = trial.sound & _stays_on_branch(start, trial)
        start, arrived = choose(good, trial.standing, start), good & (size == left)
        done = np.where(arrived, np.floor(done) + 1, done + good * size)
        step = np.where(good, np.minimum(step * np.where(trial.easy, _GROWTH, 1.0), 1.0), _CUT * size)
        failed = (done < steps) & ((step < _SHORTEST) | (attempt == most - 1))
        trail.fail(samples[failed], COLLAPSES if by_load else f'{STALLS}; try control = "arc-length"')
        trail.add(samples, start, good, over := failed | (done >= steps), arrived)
        if over.all():
            break
        if over.any():
            batch, start, samples, full, done, step = take(
                (batch, start, samples, full, done, step), np.flatnonzero(~over)
            )
    return trail


def preloaded(stepper: Stepper, batch: Batch, rest: Point, finer: int = 1) -> tuple[Batch, Point, Flags]:
    """Apply the batch's `scaled` loads in full. Gives the batch with its scale, the point reached with its load factor
    set back to zero, and the samples that did not get there."""
    batch, start, _ = stepper.begin(batch, rest)
    trail = follow_in_steps(stepper, batch, start, Goal(stepper.load_control, 1.0), _PRELOAD_STEPS * finer, False)
    position, memory = trail.standings(1)[0].point
    return batch, Point(concatenate([position[:-1], rest.position[-1:]]), memory), trail.failed


def follow_freely(
    stepper: Stepper,
    batch: Batch,
    start: Standing,
    goal: Goal,
    lengths: tuple[Floats, float],
    control: Floats | None,
    whole: bool,
) -> Trail:
    """Take steps between a first and a greatest of two `lengths`, across each one's first tangent or at a fixed
    `control`, and land on the goal when one would pass it."""
    count = start.tangent.shape[1]
    trail, samples, everyone = Trail(count, whole), np.arange(count), np.ones(count, bool)
    trail.add(samples, start, everyone, ~everyone)
    sense = np.sign(goal.value - inner(goal.measure, plain(start.point.position)))
    heading = inner(goal.measure, start.tangent) * sense
    start = start._replace(tangent=start.tangent * np.where(heading < 0, -1.0, 1.0))
    step, landing, chord = np.broadcast_to(lengths[0], count), ~everyone, start.tangent
    for attempt in range(most := 4 * _ATTEMPTS):
        left = goal.value - inner(goal.measure, plain(start.point.position))
        ahead = start.tangent / stepper.length(start.tangent)
        across = stepper.metric * ahead if control is None else control * np.sign(inner(control, ahead))
        change = np.where(landing, chord * (left / inner(goal.measure, chord)), ahead * step)
        trial = stepper.attempt(batch, start, np.where(landing, goal.measure * sense, across), change)
        good = trial.sound & _stays_on_branch(start, trial)
        passes = good & ~landing & (sense * (inner(goal.measure, trial.change) - left) >= 0)
        # A step over a peak of the measure may have touched the goal on the way.
        rates = [sense * inner(goal.measure, own) for own in (ahead, trial.standing.tangent)]
        good &= landing | passes | trial.tiny | (rates[1] > 0) | (rates[0] * step < sense * left)
        good &= ~passes
        start, arrived = choose(good, trial.standing, start), good & landing
        step = np.where(
            good, np.minimum(step * np.where(trial.easy, _GROWTH, 1.0), lengths[1]), np.where(passes, 1, _CUT) * step
        )
        landing, chord = passes, trial.change
        stalled = ~arrived & ~(step > _SHORTEST**2 * stepper.length(plain(start.point.position)) + 1e-300)
        endless = (
            ~arrived & ~stalled & ((attempt == most - 1) | stepper.has_run_away(plain(start.point.position), 10.0))
        )
        trail.fail(samples[stalled], STALLS)
        trail.fail(samples[endless], ENDLESS)
        trail.add(samples, start, good, over := arrived | stalled | endless)
        if over.all():
            break
        if over.any():
            batch, start, samples, sense, step, landing, chord, control = take(
                (batch, start, samples, sense, step, landing, chord, control), np.flatnonzero(~over)
            )
    return trail


def _stays_on_branch(start: Standing, trial: Trial) -> Flags:
    """Stability changes at a peak of the load. Any other change is a bifurcation, or a jump to a neighbouring
    branch, and only a tiny step tells which."""
    turned = start.tangent[-1] * trial.change[-1] <= 0
    turned |= start.tangent[-1] * trial.standing.tangent[-1] <= 0
    return (np.abs(trial.standing.unstable - start.unstable) <= turned) | trial.tiny
