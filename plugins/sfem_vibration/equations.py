"""Stochastic differential equations, as problems."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import numpy as np

from sfem import InputError, RandomProcess
from sfem.extend import Floats, HistoryProblem, Realisation, located, unknown, whole_number

_SCHEMES, _CALCULI = ("euler", "milstein", "taylor"), ("ito", "stratonovich")
# Differences stand for the derivatives. They reach this share of the way that the noise goes in a step.
_REACH, _FINE_REACH = 0.1, 1e-3
_BATCH_NUMBERS = 1 << 22

# From the states (states, samples) and the time.
_Function = Callable[[Floats, float], Floats]


class StochasticEquation(HistoryProblem):
    """dX = drift dt + diffusion dW. Its quantities are the states, which `start` names with their first values.

    `drift(x, t, **parameters)` gets the states as rows of an array, and returns one value or array for each. So does
    `diffusion`, or for several `noises` a row of them for each state. `scheme` is "euler" (Euler-Maruyama, of strong
    order 0.5), "milstein" (1, for noises that commute) or "taylor" (1.5, for one noise or for additive ones).
    """

    has_gradients = is_thread_safe = False

    def __init__(
        self,
        responses: Mapping[str, Any],
        *,
        drift: Callable[..., Any],
        diffusion: Callable[..., Any],
        start: Mapping[str, Any],
        dt: float,
        duration: float,
        scheme: Literal["euler", "milstein", "taylor"] = "taylor",
        calculus: Literal["ito", "stratonovich"] = "ito",
        noises: int = 1,
        parameters: Mapping[str, Any] | None = None,
        inputs: Iterable[Any] = (),
        correlations: Mapping[tuple[Any, Any], float] | None = None,
    ) -> None:
        for key, value, known in (("scheme", scheme, _SCHEMES), ("calculus", calculus, _CALCULI)):
            if value not in known:
                with located(key):
                    raise unknown(key, value, known)
        noises = whole_number(noises, "noises")
        if not isinstance(start, Mapping) or not start or start.keys() & (parameters or {}).keys():
            raise InputError(
                'the states are needed by name, such as {"x": 0, "v": 0}, and none as a parameter.', "start"
            )
        self._functions, self._scheme, self._is_ito = (drift, diffusion), scheme, calculus == "ito"
        self._states, self._noises, self._names = len(start), noises, list(parameters or {})
        kinds = ("wiener", "area") if scheme == "taylor" else ("wiener",)
        white = [
            RandomProcess(f"{kind}_{n + 1}", "white", level=0.5 / math.pi) for kind in kinds for n in range(noises)
        ]
        options: dict[str, Any] = {"dt": dt, "duration": duration, "inputs": inputs, "correlations": correlations}
        super().__init__(list(start), {**start, **(parameters or {})}, white, responses, **options)

    @property
    def batch_size(self) -> int:
        return int(np.clip(_BATCH_NUMBERS // (len(self.times) * (self._states + 2 * self._noises)), 64, 4096))

    def march(self, parameters: Floats, loads: Floats, realisation: Realisation) -> Floats:
        named, dt = dict(zip(self._names, parameters[self._states :], strict=True)), self.times[1]

        def given_drift(x: Floats, t: float) -> Floats:
            return _as_array("drift", self._functions[0](x, t, **named), x.shape, None)[0]

        def diffusion(x: Floats, t: float) -> Floats:
            return _as_array("diffusion", self._functions[1](x, t, **named), x.shape, self._noises)

        def corrected(x: Floats, t: float) -> Floats:
            return given_drift(x, t) + np.trace(_along_noises(diffusion, x, t, _FINE_REACH * math.sqrt(dt))) / 2

        drift = given_drift if self._is_ito else corrected
        step = {"euler": _euler, "milstein": _milstein, "taylor": _taylor}[self._scheme]
        path = np.empty((self._states, *loads.shape[1:]))
        path[:, 0] = x = parameters[: self._states]
        for number, t in enumerate(self.times[:-1]):
            path[:, number + 1] = x = step(drift, diffusion, x, t, dt, dt * loads[:, number, None])
        return path


def _as_array(name: str, rows: Any, shape: tuple[int, ...], noises: int | None) -> Floats:
    """(noises or 1, states, samples)."""
    result = np.empty((noises or 1, *shape))
    try:
        for state, row in zip(range(shape[0]), rows, strict=True):
            nested = isinstance(row, list | tuple) or np.ndim(row) == 2
            for noise, value in zip(range(len(result)), row if nested else [row], strict=True):
                result[noise, state] = value
    except (TypeError, ValueError):
        each = "a value" if len(result) == 1 else f"a list of {noises} values"
        raise InputError(f"it must return a list with {each} for each of the {shape[0]} state(s).", name) from None
    return result


def _along_noises(diffusion: _Function, x: Floats, t: float, reach: float) -> Floats:
    """The derivative of the diffusion along each of its own columns: (along, noises, states, samples)."""
    changes = [diffusion(x + reach * own, t) - diffusion(x - reach * own, t) for own in diffusion(x, t)]
    return np.array(changes) / (2 * reach)


def _euler(drift: _Function, diffusion: _Function, x: Floats, t: float, dt: float, noise: Floats) -> Floats:
    return x + drift(x, t) * dt + (diffusion(x, t) * noise).sum(0)


def _milstein(drift: _Function, diffusion: _Function, x: Floats, t: float, dt: float, noise: Floats) -> Floats:
    slopes = _along_noises(diffusion, x, t, _FINE_REACH * math.sqrt(dt))
    if len(noise) > 1 and (np.abs(slopes - slopes.swapaxes(0, 1)) > 1e-3 * np.abs(slopes).max((0, 1))).mean() > 0.05:
        raise InputError('these noises do not commute, so only "euler" keeps its order.', "scheme")
    products = noise[:, None] * noise - dt * np.eye(len(noise))[..., None, None]
    return _euler(drift, diffusion, x, t, dt, noise) + (slopes * products).sum((0, 1)) / 2


def _taylor(drift: _Function, diffusion: _Function, x: Floats, t: float, dt: float, noise: Floats) -> Floats:
    """Kloeden and Platen's scheme. L0 is the generator, and L1 the derivative along a noise's diffusion."""
    (wiener, other), a, b, reach = np.split(noise, 2), drift(x, t), diffusion(x, t), _REACH * math.sqrt(dt)
    areas, later = dt / 2 * (wiener + other / math.sqrt(3)), reach**2 / len(b)
    moved = x + a * dt + (b * wiener).sum(0)
    for column, area in zip(b, areas, strict=True):
        ends = [x + later * a + side * reach * column for side in (1, -1)]
        (a_up, a_down), (b_up, b_down) = ([function(end, t + later) for end in ends] for function in (drift, diffusion))
        l1_a, l0_a = (a_up - a_down) / (2 * reach), (a_up + a_down - 2 * a) / (2 * reach**2)
        l1_b, l0_b = (b_up - b_down) / (2 * reach), (b_up + b_down - 2 * b) / (2 * reach**2)
        moved += l1_a * area + l0_a * dt**2 / 2 + (l0_b * (dt * wiener - areas)).sum(0)
        if not (np.abs(l1_b) > 0).any():
            continue
        if len(b) > 1:
            raise InputError(
                'with several noises "taylor" needs a diffusion without the states. Use "milstein".', "scheme"
            )
        # The slope along the noise at the upper end, less that at the start, is the second derivative.
        further = diffusion(ends[0] + reach * b_up[0], t + later) - diffusion(ends[0] - reach * b_up[0], t + later)
        l1_l1_b = (further / (2 * reach) - l1_b) / reach
        moved += (l1_b * (wiener**2 - dt) / 2 + l1_l1_b * (wiener**2 / 3 - dt) * wiener / 2)[0]
    return moved
