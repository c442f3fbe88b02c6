"""Sharing small facts, such as factor levels and counts, between `jax.distributed` processes."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np


class _FailedElsewhere(ValueError):
    """Another process met bad input."""


class Processes(NamedTuple):
    """The processes that each hold a part of the rows. All must make the same calls in turn."""

    several: bool = False

    @classmethod
    def of(cls, mesh: Any) -> "Processes":
        if mesh is None:
            return cls()
        import jax

        count = len({device.process_index for device in mesh.devices.flat})
        if count not in (1, jax.process_count()):
            raise ValueError("the mesh must hold devices of one process or of all of them")
        return cls(count > 1)

    def gather(self, value: Any) -> list[Any]:
        """Every process's `value`, in the same order on all of them."""
        if not self.several:
            return [value]
        values = _exchange(value)
        for process, received in enumerate(values):
            if isinstance(received, _FailedElsewhere):
                raise _FailedElsewhere(f"in process {process}: {received}")
        return values

    def total(self, value: Any) -> Any:
        return np.sum(self.gather(value), axis=0)

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Raise one process's error in all of them, where the others would wait for ever."""
        try:
            yield
        except Exception as failure:
            if self.several and not isinstance(failure, _FailedElsewhere):
                _exchange(_FailedElsewhere(str(failure)))
            raise
        self.gather(None)


def _exchange(value: Any) -> list[Any]:
    from ggjax._jax import from_every_process

    message = np.frombuffer(pickle.dumps(value), np.uint8)
    longest = int(from_every_process(np.int32(message.size)).max())
    # A power of two, since each length compiles. Unpickling ignores the padding.
    padded = np.pad(message, (0, max(4096, 1 << longest.bit_length()) - message.size))
    return [pickle.loads(received.tobytes()) for received in from_every_process(padded)]
