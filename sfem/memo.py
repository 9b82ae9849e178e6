"""Work that several users of one object share."""

from collections.abc import Callable, Hashable
from typing import Any


class Memo:
    def __init__(self) -> None:
        self._remembered: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        """What `compute` gave when this key was first asked for."""
        if key not in self._remembered:
            self._remembered[key] = compute()
        return self._remembered[key]
