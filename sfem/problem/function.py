"""A Python function as a problem."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sfem.analysis.realisation import Output, Realisation
from sfem.arrays import Floats
from sfem.errors import InputError, cause_of
from sfem.expressions import check_name
from sfem.probability.variables import Correlations, RandomInput
from sfem.problem.problem import Problem
from sfem.registry import Registry
from sfem.tracing import Value, is_traced, plain, record

_SOLE_RESPONSE = "value"


class FunctionProblem(Problem):
    """`function` takes the variables as keyword arguments, and returns a dictionary of responses or a
    single one, which is named `value`.

    A `vectorised` function gets arrays (samples,); otherwise it gets numbers, and an arithmetic or value
    error makes that sample undefined. `gradient`, called in the same way, returns the derivatives by
    variable name, within a dictionary by response if there are several. Threads share the function
    only if it is declared `thread_safe`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        inputs: Iterable[RandomInput],
        *,
        correlations: Correlations | None = None,
        vectorised: bool = True,
        gradient: Callable[..., Any] | None = None,
        thread_safe: bool = False,
        registry: Registry | None = None,
    ) -> None:
        self._function, self._derivatives, self._vectorised = function, gradient, vectorised
        self.has_gradients, self.is_thread_safe = gradient is not None, thread_safe
        # Learnt from the first call, as a call may be dear. Copies of the problem share the list.
        self._names: list[str] = []
        super().__init__({}, inputs, correlations=correlations, registry=registry)

    @property
    def model_responses(self) -> tuple[str, ...] | None:
        return tuple(self._names) or None

    @property
    def batch_size(self) -> int:
        return super().batch_size if self._vectorised else 32

    def respond(
        self, realisation: Realisation, names: Collection[str], detailed: bool
    ) -> tuple[dict[str, Value], dict[str, Output]]:
        values = self._call(lambda **point: _by_response(self._function(**point)), realisation)
        if not self._names:
            self._learn_names(values, realisation)
        values = {name: values.get(name, np.full(realisation.samples, np.nan)) for name in self._names}
        if not is_traced(*realisation.variables.values()):
            return values, {}
        slopes = self._call(self._slopes, realisation)

        def traced(name: str) -> Value:
            used = [
                (source, slopes[name, key]) for key, source in realisation.variables.items() if (name, key) in slopes
            ]
            return record(values[name], *((source, partial(np.multiply, slope)) for source, slope in used))

        return {name: traced(name) for name in values}, {}

    def _learn_names(self, values: Mapping[str, Floats], realisation: Realisation) -> None:
        if not values:
            # Every sample so far has failed, so the names have to come from the mean.
            nominal = self.inputs.nominal()
            values = self._call(lambda **point: _by_response(self._function(**point)), nominal)
            if not values:
                raise InputError(f"the function gives no response at the mean: {nominal.causes.get(0, 'it is empty')}.")
        for name in values:
            check_name(name)
        self._names[:] = values

    def _slopes(self, **point: Any) -> dict[tuple[str, str], Any]:
        assert self._derivatives is not None
        given = self._derivatives(**point)
        nested = isinstance(given, Mapping) and all(isinstance(item, Mapping) for item in given.values())
        by_response = given if nested else {self._names[0]: given}
        for name in self._names:
            own = by_response.get(name)
            if not isinstance(own, Mapping) or own.keys() != point.keys():
                raise InputError(f"`gradient` must give the derivatives of {name} by each of {', '.join(point)}.")
        return {(name, key): slope for name in self._names for key, slope in by_response[name].items()}

    def _call(self, function: Callable[..., Mapping[Any, Any]], realisation: Realisation) -> dict[Any, Floats]:
        arguments, samples = {name: plain(value) for name, value in realisation.variables.items()}, realisation.samples
        if self._vectorised:
            found = function(**{name: array.copy() for name, array in arguments.items()})
            return {key: _per_sample(key, value, samples) for key, value in found.items()}
        results: dict[Any, Floats] = {}
        for sample in range(samples):
            try:
                found = function(**{name: float(array[sample]) for name, array in arguments.items()})
            except InputError:
                raise
            except (ArithmeticError, ValueError) as error:
                realisation.causes[sample] = f"the function raised {cause_of(error)}"
                continue
            for key, value in found.items():
                results.setdefault(key, np.full(samples, np.nan))[sample] = _per_sample(key, value, 1)[0]
        return results


def _by_response(result: Any) -> Mapping[str, Any]:
    if result is None:
        raise InputError("the function returned nothing.")
    return result if isinstance(result, Mapping) else {_SOLE_RESPONSE: result}


def _per_sample(name: object, value: Any, samples: int) -> Floats:
    array = np.asarray(value)
    if array.dtype.kind == "c":
        array = np.where(array.imag == 0, array.real, np.nan)
    # A lone number for a whole batch is usually a function that reduced over the samples by mistake.
    fits = array.size == samples or (array.ndim == 0 and not isinstance(name, str))
    if array.dtype.kind not in "fiub" or not fits:
        hint = " If it takes one point at a time, pass vectorised=False." if samples > 1 else ""
        raise InputError(
            f"{name} must be one number for each of {samples} sample(s); got the shape {array.shape}.{hint}"
        )
    return np.broadcast_to(array.ravel(), samples).astype(float)
