"""Nonlinear oscillators of one degree of freedom, as problems with exact gradients."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sfem import InputError
from sfem.extend import Flags, Floats, HistoryProblem, Realisation
from sfem_vibration.structures import step_warnings

ELASTIC, PLASTIC, BOUC_WEN = range(3)
# Their values where a law does not have them.
PARAMETERS: dict[str, Any] = {"mass": 1, "c": 0, "k": 1, "k3": 0, "hardening": 1, "yield_force": 1, "slip_force": 0}
PARAMETERS |= {"A": 1, "beta": 0, "gamma": 0, "x0": 0, "v0": 0}


class _Oscillator(HistoryProblem):
    _law, _exponent = ELASTIC, 1.0

    def __init__(
        self,
        responses: Mapping[str, Any],
        own: Mapping[str, Any],
        /,
        *,
        mass: Any,
        k: Any,
        force: Any,
        dt: float,
        duration: float,
        c: Any = 0,
        start: Sequence[Any] = (0, 0),
        inputs: Iterable[Any] = (),
        correlations: Mapping[tuple[Any, Any], float] | None = None,
    ) -> None:
        if not isinstance(start, list | tuple) or len(start) != 2:
            raise InputError("a displacement and a velocity are needed.", "start")
        parameters = PARAMETERS | {"mass": mass, "c": c, "k": k, "x0": start[0], "v0": start[1], **own}
        options: dict[str, Any] = {"dt": dt, "duration": duration, "inputs": inputs, "correlations": correlations}
        super().__init__("xv" if self._law == ELASTIC else "xvz", parameters, [force], responses, **options)
        nominal = self.parameters(self.inputs.nominal())
        for faulty, cause in self._faults(nominal):
            if faulty[0]:
                raise InputError(f"{cause}.")
        p = dict(zip(PARAMETERS, nominal[:, 0], strict=True))
        self._angular = math.sqrt(abs(p["k"] * (p["hardening"] + (1 - p["hardening"]) * p["A"])) / p["mass"])
        if self._angular * dt >= 2:
            raise InputError(f"a step of {dt:g} is unstable: it must be below {2 / self._angular:.4g}.", "dt")

    def _faults(self, parameters: Floats) -> Iterator[tuple[Flags, str]]:
        p = dict(zip(PARAMETERS, parameters, strict=True))
        for name in ("mass", "yield_force", "A", *(() if self._law == ELASTIC else ("k",))):
            yield ~(p[name] > 0), f"{name} is not positive"
        for name in ("c", "slip_force", "gamma"):
            yield ~(p[name] >= 0), f"{name} is negative"
        yield ~((p["hardening"] >= 0) & (p["hardening"] <= 1)), "hardening is not between 0 and 1"
        if self._law == BOUC_WEN:
            yield ~(p["beta"] + p["gamma"] > 0), "beta + gamma is not positive"

    @property
    def warnings(self) -> list[str]:
        return [*super().warnings, *step_warnings(self._angular, self.times[1])]

    def march(self, parameters: Floats, loads: Floats, realisation: Realisation) -> Floats:
        from sfem_vibration import stepping

        for faulty, cause in self._faults(parameters):
            realisation.reject(faulty, cause)
        path = np.empty((3, *loads.shape[1:]))
        stepping.march(
            self._law, self._exponent, self.times[1], parameters, loads[0], path, np.empty((8, path.shape[2]))
        )
        realisation.reject(
            np.isnan(path[1, -1]), "the time step is too long for this sample's motion, or that diverges"
        )
        return path

    def pull(self, parameters: Floats, loads: Floats, path: Floats, cotangent: Floats) -> tuple[Floats, Floats]:
        from sfem_vibration import stepping

        of_parameters, of_loads = np.zeros(parameters.shape), np.zeros(loads.shape)
        given = np.array(cotangent, order="C")
        stepping.pull(
            self._law, self._exponent, self.times[1], parameters, loads[0], path, given, of_parameters, of_loads[0]
        )
        return of_parameters, of_loads


class Duffing(_Oscillator):
    """mass x'' + c x' + k x + k3 x^3 = force. Its quantities are x and v.

    Every oscillator takes `mass`, `k`, `force`, `dt` and `duration`, and optionally `c`, a `start` (x, v), `inputs`
    and `correlations`. Its parameters may be expressions of variables, and its force also of processes and t.
    """

    def __init__(self, responses: Mapping[str, Any], *, k3: Any, **common: Any) -> None:
        super().__init__(responses, {"k3": k3}, **common)


class Friction(_Oscillator):
    """mass x'' + c x' + slip_force sign(x') + k x = force, which sticks below that force. See `Duffing`."""

    def __init__(self, responses: Mapping[str, Any], *, slip_force: Any, **common: Any) -> None:
        super().__init__(responses, {"slip_force": slip_force}, **common)


class ElasticPlastic(_Oscillator):
    """mass x'' + c x' + k (hardening x + (1 - hardening) z) = force, where the quantity z follows x up to
    yield_force / k. The plastic displacement is x - z. See `Duffing`."""

    _law = PLASTIC

    def __init__(self, responses: Mapping[str, Any], *, yield_force: Any, hardening: Any = 0, **common: Any) -> None:
        super().__init__(responses, {"yield_force": yield_force, "hardening": hardening}, **common)


class BoucWen(_Oscillator):
    """As `ElasticPlastic`, with z' = A v - gamma |v| z |z|^(n - 1) - beta v |z|^n. `n` is a number."""

    _law = BOUC_WEN

    def __init__(
        self,
        responses: Mapping[str, Any],
        *,
        beta: Any,
        gamma: Any,
        hardening: Any = 0,
        A: Any = 1,
        n: float = 1,
        **common: Any,
    ) -> None:
        if isinstance(n, bool) or not isinstance(n, int | float | np.number) or not 1 <= float(n) < math.inf:
            raise InputError(f"a number, one or more, is needed; got {n!r:.80}.", "n")
        self._exponent = float(n)
        super().__init__(responses, {"hardening": hardening, "A": A, "beta": beta, "gamma": gamma}, **common)
