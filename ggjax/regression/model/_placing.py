"""Putting a likelihood's rows on devices: once, and padded so that similar tables share code."""

import dataclasses
import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from ggjax.regression.design._processes import Processes
from ggjax.regression.model._blocks import round_up
from ggjax.regression.model._devices import along_last_axis, device_path, spread
from ggjax.regression.model._likelihood import Likelihood, Rows
from ggjax.regression.model._spec import Spec

# From here a CPU too takes the device path, which is quicker but compiles for each formula.
MANY_ROWS = 100_000
# Only the latest table stays on its devices, so that fits that are merely kept hold none of them.
_latest: weakref.WeakKeyDictionary[Spec, tuple[Mesh, Likelihood]] = weakref.WeakKeyDictionary()


def mesh_of(spec: Spec) -> Mesh | None:
    """Where this model's rows go, or None if they stay on the host."""
    least = MANY_ROWS * (10 if spec.family.structure.accelerated else 1)  # it compiles many times
    return device_path(spec.mesh, int(np.count_nonzero(spec.observations.weights)) >= least)


def bucket(count: int) -> int:
    """A multiple of 64, or for a long table, a length at most an eighth more than `count`."""
    return round_up(count, max(64, 1 << count.bit_length() >> 4))


def padded_rows(
    likelihood: Likelihood,
    devices: int = 1,
    processes: Processes = Processes(),  # noqa: B008 - it is immutable
    length: Callable[[int], int] = bucket,
) -> Likelihood:
    """Each kind with as many rows for each of this process's devices as for every other."""

    def lengthened(rows: Rows) -> Rows:
        most = max(processes.gather(len(rows.weight)))
        # A process with no row of this kind pads with another's, at weight zero.
        firsts = processes.gather(rows.part(slice(1), 1) if len(rows.weight) else None)
        if not len(rows.weight):
            rows = next(filter(None, firsts))._replace(weight=np.zeros(1))
        return rows.part(slice(None), devices * length(-(-most // devices)))

    return likelihood.changed(lengthened)


def spread_rows(likelihood: Likelihood, mesh: Mesh) -> Likelihood:
    """Deal out rows that `padded_rows` has made divide among the devices."""
    return likelihood.changed(lambda rows: jax.tree.map(lambda each: spread(each, mesh), rows))


def placed(spec: Spec, mesh: Mesh) -> Likelihood:
    """The model's likelihood on the mesh. Its special cases read the very same arrays."""
    whole = spec.whole or spec
    known, found = _latest.get(whole, (None, None))
    if found is None or known != mesh:
        _latest.clear()
        found = padded_rows(Likelihood.of(whole), len(mesh.local_devices), whole.processes)
        found = spread_rows(found, mesh)
        _latest[whole] = mesh, found
    family = spec.family
    places = [whole.family.position(each.name) for each in family.parameters]

    def own(rows: Rows) -> Rows:
        pairs = zip(places, spec.slices, strict=True)
        predictors = tuple(rows.predictors[i].starting_at(part.start) for i, part in pairs)
        return rows._replace(predictors=predictors)

    return dataclasses.replace(
        found.changed(own), law=family.law, place=len(family.base.parameters)
    )


def on_each_device(function: Callable[..., Any], mesh: Mesh, out: Any) -> Callable[..., Any]:
    """`function(likelihood, *shared)` of each device's own rows. `out` lays out its results."""

    def over_devices(likelihood: Likelihood, *shared: Any) -> Any:
        kinds = jax.tree.map(lambda each: along_last_axis(each, mesh.axis_names), likelihood.kinds)
        whole = PartitionSpec()
        specs = (
            dataclasses.replace(likelihood, constants=whole, kinds=kinds),
            *[whole] * len(shared),
        )
        mapped = jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=out, check_vma=False)
        return mapped(likelihood, *shared)

    return over_devices
