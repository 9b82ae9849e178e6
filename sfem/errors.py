"""The one family of exceptions, and helpers that make their messages name the cause."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_LISTED_NAMES = 24


class SfemError(Exception):
    """Base of every error that sfem raises on purpose."""


class InputError(SfemError, ValueError):
    """The input is wrong. `location` leads from the file down to the key at fault."""

    def __init__(self, message: str, *location: str) -> None:
        super().__init__(message)
        self.message = message
        self.location = location

    def __str__(self) -> str:
        return ": ".join((*self.location, self.message))


class UnknownNameError(InputError):
    """A name that does not exist. The message suggests the nearest one that does."""

    def __init__(self, kind: str, name: object, known: Iterable[str]) -> None:
        self.kind, self.name, self.known = kind, name, list(known)
        folded = {candidate.lower(): candidate for candidate in self.known}
        nearest = difflib.get_close_matches(str(name).lower(), folded, n=1)
        self.hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
        listed = ", ".join(self.known[:_LISTED_NAMES]) + (", ..." if len(self.known) > _LISTED_NAMES else "")
        super().__init__(
            f"unknown {kind} '{name}'.{self.hint} " + (f"Known: {listed}." if listed else "There are none.")
        )

    def __reduce__(self) -> tuple[type, tuple[str, ...]]:
        return InputError, (self.message, *self.location)


class MechanismError(InputError):
    """The structure can move without straining."""


class UndefinedSampleError(SfemError):
    """A sample had no response, and the run was asked to stop at the first such sample."""


class SfemWarning(UserWarning):
    """A result needs care. The same text is kept in the result's `warnings`."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix any input error raised inside with the file or key that it concerns."""
    try:
        yield
    except InputError as error:
        if place and error.location[:1] != (place,):
            error.location = (place, *error.location)
        raise


@contextmanager
def other_keys(*keys: str) -> Iterator[None]:
    """Where only some keys of a table are handed on, let the error for an unknown one know the rest."""
    try:
        yield
    except UnknownNameError as error:
        if error.kind != "key" or error.location:
            raise
        raise unknown("key", error.name, [*error.known, *keys]) from None


def cause_of(error: Exception) -> str:
    """Our own errors speak for themselves. Others need their kind beside their message."""
    return str(error) if isinstance(error, SfemError) else f"{type(error).__name__}: {error}"


def unknown(kind: str, name: object, known: Iterable[str]) -> UnknownNameError:
    # Names that start with an underscore are those that methods add for themselves.
    return UnknownNameError(kind, name, (own for own in known if not str(own).startswith("_")))
