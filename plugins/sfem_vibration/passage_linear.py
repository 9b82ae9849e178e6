"""First passage of a linear structure under Gaussian loads.

Given the structure, each event is a half space, whose design point an impulse response or one adjoint solve gives. A
sample is drawn inside one of them, and counts with that one's exact probability over the chance of drawing any of the
events that happen in it (after Au and Beck). The covariance equations only set those chances, so their error costs no
accuracy.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from sfem import InputError
from sfem.extend import Floats, Integers, LinearMotion
from sfem_vibration.events import Events, Mixture, Terms
from sfem_vibration.evolving import exactly
from sfem_vibration.moments import Evolving

_MOST_TRACKS, _MOST_STATIONS, _ITERATIONS = 16, 16, 6
_UNSHIFTED, _TEMPERED, _UNIFORM = 0.1, 0.12, 0.03
_HIGHEST, _TOLERATED_STEP_FACTOR = 37.0, 1.2


class NotLinearError(Exception):
    """A sample's margin is not what its gradient foretold."""


def track_stds(events: Events, motion: LinearMotion) -> Floats:
    """In continuous time: (tracks, steps)."""
    response, names = Evolving(motion, exactly), list(dict.fromkeys(track.response for track in events.tracks))
    if not all(np.isfinite(motion.gains[name]).all() for name in names):
        raise InputError("a response is not linear in the motion.")
    found = response.moments([(response.modes.rows(motion.gains[name]), None) for name in names])
    stds = {
        name: np.sqrt(own.variance if events.system.signals[name].over_places else own.variance.max(0)[None])
        for name, own in zip(names, found, strict=True)
    }
    return np.array([stds[track.response][track.place] for track in events.tracks])


def _superposition(events: Events) -> Callable[[Integers], tuple[Floats, Floats]] | None:
    """The margins and gradients from impulse responses, where trials show that those give them."""
    stations = sum(len(own.process.stations) for own in events.run.problem.inputs.processes.values())
    if events.others or stations > _MOST_STATIONS:
        return None
    events.run.ledger.evaluations += 2 * stations + 1
    superposed, u = events.excursions.superposed(), events.run.generator(2).standard_normal((8, events.dimension))
    chosen = np.linspace(0, len(events.tracks) * events.steps - 1, len(u) + 1).astype(int)[1:]
    margins, gradients = superposed(chosen)
    errors = events.outcomes(u, chosen)[0] - margins - (gradients * u).sum(1)
    return superposed if np.abs(errors).max() < 1e-7 * np.linalg.norm(gradients, axis=1).max() else None


class LinearSampler:
    """`event` is the likeliest, and `critical` its design point. `doubts` are warnings about the sampling."""

    def __init__(self, events: Events, modes: int | None) -> None:
        self._events, self._modes = events, modes
        self._superposed, centres = _superposition(events), np.zeros((1, events.others))
        heights = [self._heights(centres[0])]
        if events.others:
            centres = self._likeliest_structures(heights[0])
            heights = [self._heights(centre) for centre in centres]
        logs = np.array([special.log_ndtr(-own) for own in heights]) - (centres**2).sum(1)[:, None, None] / 2
        shares = special.softmax(special.logsumexp(logs, axis=(1, 2)))
        self._structures = Mixture(
            np.vstack([centres, 0 * centres[:1]]), np.append(shares * (1 - _UNSHIFTED), _UNSHIFTED)
        )
        self._chances = shares @ np.array([_chances(own) for own in heights])
        best, self.event = divmod(int(logs.argmax()), logs[0].size)
        (beta,), (direction,), _ = self._half_spaces(centres[[best]], np.array([self.event]))
        self.critical = np.concatenate([centres[best], np.clip(np.nan_to_num(beta), 0, _HIGHEST) * direction])
        self.doubts = _step_doubts(beta, heights[best].flat[self.event])

    def _heights(self, structure: Floats) -> Floats:
        """How many standard deviations each event is away, for one structure: (tracks, steps)."""
        events = self._events
        (motion,) = events.system.motions(structure[None], self._modes)
        if isinstance(motion, str):
            raise InputError(motion)
        barriers, means = events.detail(np.pad(structure, (0, events.dimension - events.others)))
        return _ratio(barriers[:, None] - means, track_stds(events, motion))

    def _half_spaces(self, structures: Floats, chosen: Integers) -> tuple[Floats, Floats, Floats]:
        """For each structure's event: its distance and its direction among the processes' normals, and its slope."""
        events, same = self._events, np.arange(len(chosen))
        if not events.others:
            chosen, same = np.unique(chosen, return_inverse=True)
        points = np.pad(structures[: len(chosen)], ((0, 0), (0, events.dimension - events.others)))
        margins, gradients = self._superposed(chosen) if self._superposed else events.margins(points, chosen)
        slopes = np.linalg.norm(gradients[:, events.others :], axis=1)
        directions = np.nan_to_num(-gradients[:, events.others :] / np.where(slopes > 0, slopes, np.inf)[:, None])
        return _ratio(margins, slopes)[same], directions[same], slopes[same]

    def _likeliest_structures(self, heights: Floats) -> Floats:
        """FORM for the nearest event of each track, with the processes at their exact design point throughout."""
        tracks = np.argsort(heights.min(1))[:_MOST_TRACKS]
        tracks = tracks[: max(int((heights.min(1) < 1e6).sum()), 1)]
        chosen = tracks * self._events.steps + heights[tracks].argmin(1)
        points = np.zeros((len(tracks), self._events.others))
        best, least = points.copy(), np.full(len(tracks), np.inf)
        for _ in range(_ITERATIONS):
            betas, directions, slopes = self._half_spaces(points, chosen)
            distances = (points**2).sum(1) + np.maximum(betas, 0) ** 2
            best[distances < least], least = points[distances < least], np.fmin(distances, least)
            betas = np.clip(np.nan_to_num(betas), 0, 1e6)
            whole = np.hstack([points, np.minimum(betas, _HIGHEST)[:, None] * directions])
            with np.errstate(all="ignore"):
                rises = np.nan_to_num(
                    self._events.margins(whole, chosen)[1][:, : points.shape[1]] / slopes[:, None], posinf=0, neginf=0
                )
            targets = -rises * (np.maximum(betas - (rises * points).sum(1), 0) / (1 + (rises**2).sum(1)))[:, None]
            moves = np.where(np.isnan(distances)[:, None], best, targets) - points
            points = points + moves * np.minimum(0.8, 2.5 / (np.linalg.norm(moves, axis=1, keepdims=True) + 1e-9))
        best = best[np.argsort(least)[: max(int((least < least.min() + 20).sum()), 1)]]
        near = np.linalg.norm(best[:, None] - best, axis=2) < 0.3
        return best[near.argmax(1) == np.arange(len(best))]

    def draw(self, generator: np.random.Generator, count: int) -> Terms:
        events = self._events
        structures, weights = self._structures.draw(generator, count)
        chosen = generator.choice(len(self._chances), count, p=self._chances)
        betas, directions, slopes = self._half_spaces(structures, chosen)
        possible, lost = betas < _HIGHEST, np.isnan(betas)
        logs = special.log_ndtr(-np.where(possible, betas, np.inf))
        depths = -special.ndtri_exp(np.where(possible, logs, 0.0) + np.log1p(-generator.random(count)))
        noise = generator.standard_normal(directions.shape)
        noise += (depths - (noise * directions).sum(1))[:, None] * directions
        margins, counts, limits = events.outcomes(
            np.hstack([structures, noise])[possible], chosen[possible], self._chances
        )
        betas, depths, slopes = betas[possible], depths[possible], slopes[possible]
        if ((slopes > 0) & (np.abs(margins - slopes * (betas - depths)) > 1e-4 * slopes * (1 + np.abs(betas)))).any():
            raise NotLinearError
        shares = weights[possible] * np.exp(logs[possible]) / np.fmax(counts, self._chances[chosen[possible]])
        terms = Terms(np.zeros(count), weights * lost)
        terms.failed[possible], terms.undefined[possible] = shares * (limits <= 0), shares * np.isnan(limits)
        return terms


def _ratio(gaps: Floats, stds: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.clip(np.where(stds == 0, np.where(gaps > 0, np.inf, -np.inf), gaps / stds), -1e6, 1e6)


def _chances(heights: Floats) -> Floats:
    """In proportion to the events' probabilities, with some to spare for those that the guide underrates."""
    sharp, tempered = (special.softmax(special.log_ndtr(-scale * heights.ravel())) for scale in (1.0, 0.5))
    return (1 - _TEMPERED - _UNIFORM) * sharp + _TEMPERED * tempered + _UNIFORM / heights.size


def _step_doubts(discrete: float, continuous: float) -> list[str]:
    """From the likeliest event's distance in the analysis, and in continuous time."""
    change = float(np.diff(special.log_ndtr(-np.minimum([continuous, discrete], _HIGHEST)))[0])
    text = (
        f"The discrete analysis makes the likeliest event {np.exp(change):.2g} times as likely as it is in "
        "continuous time. Shorten dt, or keep more terms of a truncated process."
    )
    return [text] if abs(change) > np.log(_TOLERATED_STEP_FACTOR) else []
