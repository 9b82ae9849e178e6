"""Checks of the options that many methods and functions have."""

from typing import Annotated, Any

import numpy as np
import pydantic

from sfem.errors import InputError
from sfem.settings import Positive

# For settings: a number between 0 and 1, both excluded.
Share = Annotated[Positive, pydantic.Field(lt=1)]


def whole_number(value: Any, key: str, least: int = 1) -> int:
    """A function's argument `key` as an integer of `least` or more. Anything else is refused."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"a whole number, {least} or more, is needed; got {value!r:.80}.", key)
    return int(value)
