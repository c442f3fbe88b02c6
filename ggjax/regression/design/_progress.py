"""Showing how far long work has come."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def progress(
    shown: bool | Callable[[int, int], None] | None, total: int, title: str, unit: str
) -> Iterator[Callable[[int], None]]:
    """A function to tell how many more are done. A bar appears after a few seconds.

    With `shown` None, it does so only in a terminal.
    """
    if callable(shown):
        done = 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            shown(done, total)

        advance(0)
        yield advance
        return
    from tqdm import tqdm

    style: dict[str, Any] = {"delay": 3, "mininterval": 1, "miniters": 1, "leave": False}
    hidden = None if shown is None else not shown
    with tqdm(desc=title, total=total, unit=unit, disable=hidden, **style) as bar:
        yield bar.update
