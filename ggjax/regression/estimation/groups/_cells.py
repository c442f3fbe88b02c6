"""The rows' cells: those in one cell share a group of every grouping, and so all their effects.

A cell has a slot for each effect that reaches it, with the finest grouping's first. A vector of
all the effects is held as (cells, slots), so that a group's are repeated in each of its cells.
"""

from typing import NamedTuple

import numpy as np

from ggjax.regression.design._grouping import Runs
from ggjax.regression.design._groupings import distinct_lines
from ggjax.regression.model._group_building import same_groups
from ggjax.regression.model._spec import Spec, slices_of

MAX_CROSSED = 2_000  # effects; their matrix is dense, and is inverted at every step


class Partition(NamedTuple):
    """Some things, each in the group `index`. Every group has one."""

    index: np.ndarray  # type: ignore[assignment]
    order: np.ndarray | None
    runs: Runs

    @classmethod
    def of(cls, index: np.ndarray) -> "Partition":
        order = None if (np.diff(index) >= 0).all() else np.argsort(index, kind="stable")
        return cls(index, order, Runs.of(np.bincount(index)))

    @property
    def size(self) -> int:
        return len(self.runs.sizes)

    @property
    def firsts(self) -> np.ndarray:
        """A member of each group."""
        return self.runs.starts if self.order is None else self.order[self.runs.starts]

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sums over the first axis."""
        ordered = values if self.order is None else values[self.order]
        return ordered if self.size == len(ordered) else self.runs.total(ordered)


class Stage(NamedTuple):
    """One grouping to eliminate, whose `groups` part those of the stage before, or the cells.

    Attributes:
        crossed: If the later groupings are not nested in it, the place of each of their slots in
            one dense matrix. It is then the last stage.
    """

    groups: Partition
    width: int
    crossed: np.ndarray | None


class Cells(NamedTuple):
    """The structure of a model's group terms.

    Attributes:
        of_row: Each row's cell.
        levels: For each grouping, the cells' groups and its slots.
        terms: For each term, the cells' groups and its slots.
        share: (cells, slots): 1 over the number of cells in which that effect is repeated.
        families: The cells in sets that share no effect with any other.
    """

    of_row: np.ndarray
    levels: list[tuple[Partition, slice]]
    terms: list[tuple[Partition, slice]]
    share: np.ndarray
    stages: list[Stage]
    families: Partition

    @classmethod
    def of(cls, spec: Spec) -> "Cells":
        indexes, alike = [each.index for each in spec.members], list[list[int]]()
        for i in sorted(range(len(indexes)), key=lambda i: -spec.groups[i].grouping.size):
            same = next((own for own in alike if same_groups(indexes[own[0]], indexes[i])), None)
            alike.append([i]) if same is None else same.append(i)
        keys, of_row = distinct_lines(np.column_stack([indexes[own[0]] for own in alike]))
        widths = [sum(spec.groups[i].width for i in own) for own in alike]
        levels = list(zip(map(Partition.of, keys.T), slices_of(widths), strict=True))
        order, rows = [i for own in alike for i in own], np.zeros(len(keys), int)
        rows[of_row] = np.arange(len(of_row))
        slots = dict(zip(order, slices_of([spec.groups[i].width for i in order]), strict=True))
        terms = [(Partition.of(index[rows]), slots[i]) for i, index in enumerate(indexes)]
        share = np.array([1 / each.runs.sizes[each.index] for each, _ in levels]).T
        stages = _stages(keys, widths, [spec.groups[own[0]].grouping.name for own in alike])
        families = levels[-1][0] if stages[-1].crossed is None else Partition.of(0 * keys[:, 0])
        return cls(of_row, levels, terms, share.repeat(widths, axis=1), stages, families)


def _stages(keys: np.ndarray, widths: list[int], names: list[str]) -> list[Stage]:
    groups, later = Partition.of(keys[:, 0]), keys[:, 1:]
    if (later == later[groups.firsts][groups.index]).all():
        rest = _stages(later[groups.firsts], widths[1:], names[1:]) if len(widths) > 1 else []
        return [Stage(groups, widths[0], None), *rest]
    parts = slices_of((later.max(axis=0) + 1) * widths[1:])
    if parts[-1].stop > MAX_CROSSED:
        raise ValueError(
            f"{' and '.join(map(repr, names[1:]))}, crossed with {names[0]!r}, would have "
            f"{parts[-1].stop:,} effects, and fit's limit is {MAX_CROSSED:,}; use fit_bayes"
        )
    places = [
        part.start + index[:, None] * width + np.arange(width)
        for part, index, width in zip(parts, later.T, widths[1:], strict=True)
    ]
    return [Stage(groups, widths[0], np.hstack(places))]
