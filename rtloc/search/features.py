"""The table of named numbers that the networks take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from gcc_phat.rows import Rows
from rtloc.arrays import Floats

Named: TypeAlias = dict[str, Any]
"""Each feature's name with its values: an array, or one number for all rows."""


@dataclass(frozen=True)
class Features(Rows):
    """A row for each proposal or hypothesis, and one column or a few for each name.

    >>> table = Features.of((2,), {"height": np.array([7, 3]), "onset": np.ones((2, 3))})
    >>> table.widths, table.named("height").tolist()
    ({'height': 1, 'onset': 3}, [[7.0], [3.0]])
    """

    values: Floats
    """The table, (..., columns)."""
    widths: dict[str, int]
    """The number of columns under each name, in their order."""

    @classmethod
    def of(cls, rows: tuple[int, ...], named: Named) -> Features:
        """Tabulate values that broadcast to `rows`. One more axis gives a name several columns."""
        columns = {}
        for name, values in named.items():
            array = np.asarray(values)
            columns[name] = array if array.ndim > len(rows) else array[..., None]
        widths = {name: array.shape[-1] for name, array in columns.items()}

        table = np.empty((*rows, sum(widths.values())), np.float32)
        first = 0
        for name, width in widths.items():
            table[..., first : first + width] = columns[name]
            first += width
        return cls(table, widths)

    def named(self, name: str) -> Floats:
        """Give the columns of one name, (..., width)."""
        widths = list(self.widths.values())
        first = sum(widths[: list(self.widths).index(name)])
        return self.values[..., first : first + self.widths[name]]

    def only(self, names: Sequence[str]) -> Features:
        """Keep the columns of these names, in this order."""
        values = np.concatenate([self.named(name) for name in names], axis=-1)
        return Features(values, {name: self.widths[name] for name in names})

    def renamed(self, prefix: str) -> Features:
        return Features(self.values, {prefix + name: n for name, n in self.widths.items()})

    def beside(self, *others: Features) -> Features:
        """Add the columns of other tables with the same rows."""
        tables = (self, *others)
        widths = {name: width for table in tables for name, width in table.widths.items()}
        return Features(np.concatenate([table.values for table in tables], axis=-1), widths)

    def map(self, change: Any) -> Self:
        return type(self)(change(self.values), self.widths)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(np.concatenate([part.values for part in parts]), parts[0].widths)
