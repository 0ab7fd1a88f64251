"""Waiting for a condition, and failing."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class Failure(Exception):
    """The programs under test did something wrong."""


class NotYet(Exception):
    """Says what a condition is still waiting for."""


def until(what: str, look: Callable[[], T | None], patience_s: float = 90) -> T:
    """Returns the first true value. Only a failing check waits for all of `patience_s`."""
    deadline = time.monotonic() + patience_s
    while True:
        try:
            if found := look():
                return found
            cause = ""
        except (OSError, NotYet) as error:
            cause = f": {error}"
        if time.monotonic() > deadline:
            raise Failure(f"gave up waiting for {what}{cause}")
        time.sleep(0.05)
