"""Counting what would be slow on an accelerator: compiled calls, and bytes sent from the host."""

import contextlib
import math
import threading
from dataclasses import dataclass, field
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

from ggjax.regression.model import _blocks


@dataclass
class Call:
    """One call of a program of `model/_blocks.py`, named after the function that it was made of."""

    name: str
    program: jax.stages.Compiled
    shapes: list[tuple[int, ...]]
    devices: set[int]


@dataclass
class Counts:
    """`sent` is in bytes. An array that goes whole to two devices counts twice."""

    calls: list[Call] = field(default_factory=list)
    sent: int = 0

    def named(self, name):
        return [call for call in self.calls if call.name == name]

    @property
    def devices(self):
        """The ids of those that any call ran on."""
        return {device for call in self.calls for device in call.devices}


def _bytes(array, sharding):
    """A NumPy array's, on arrival. An argument that a program ignores has no sharding."""
    if not isinstance(array, np.ndarray | np.generic) or sharding is None:
        return 0
    each = math.prod(sharding.shard_shape(array.shape)) * array.itemsize
    return each * len(sharding.addressable_devices)


def _name(program):
    for (maker, *_), made in list(_blocks._compiled.items()):
        if made is program:
            return getattr(maker, "build", maker).__name__
    return None


@contextlib.contextmanager
def counting(sealed=False):
    """The `Counts` of the block, from every thread.

    It sees the arguments of programs compiled ahead of time, and JAX's functions that place arrays.
    With `sealed`, any other transfer in this thread, as of an argument of `jax.jit`, is an error.
    """
    counts, lock, inside = Counts(), threading.Lock(), threading.local()

    def watched(function, record):
        def counted(*arguments, **options):
            if getattr(inside, "route", False):  # one route may be built on another
                return function(*arguments, **options)
            inside.route = True
            try:
                with jax.transfer_guard_host_to_device("allow"):
                    result = function(*arguments, **options)
            finally:
                inside.route = False
            with lock:
                record(result, [*arguments, *options.values()])
            return result

        return counted

    def called(result, arguments):
        program, leaves = arguments[0], jax.tree.leaves(arguments[1:])
        shardings = jax.tree.leaves(program.input_shardings, is_leaf=lambda each: each is None)
        counts.sent += sum(map(_bytes, leaves, shardings))
        if name := _name(program):
            devices = {device.id for each in jax.tree.leaves(result) for device in each.devices()}
            counts.calls.append(Call(name, program, list(map(np.shape, leaves)), devices))

    def placed(source):
        def record(result, arguments):
            for array, made in zip(
                *map(jax.tree.leaves, (arguments[source], result)), strict=False
            ):
                if not isinstance(array, jax.Array) and not isinstance(made, jax.core.Tracer):
                    counts.sent += sum(shard.data.nbytes for shard in made.addressable_shards)

        return record

    routes = [
        (jax.stages.Compiled, "__call__", called),
        (jax, "device_put", placed(0)),
        (jax, "make_array_from_process_local_data", placed(1)),
        (jax, "make_array_from_callback", placed(2)),
        (jnp, "asarray", placed(0)),
        (jnp, "array", placed(0)),
    ]
    with contextlib.ExitStack() as stack:
        for owner, name, record in routes:
            stack.enter_context(
                mock.patch.object(owner, name, watched(getattr(owner, name), record))
            )
        if sealed:
            stack.enter_context(jax.transfer_guard_host_to_device("disallow_explicit"))
        yield counts
