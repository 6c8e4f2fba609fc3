"""The base of every dataclass whose arrays belong together, row by row."""

from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


class Rows:
    """A dataclass whose fields are arrays, or other `Rows`, with the same leading axes.

    >>> from dataclasses import dataclass
    >>> @dataclass
    ... class Peaks(Rows):
    ...     lag: Array
    ...     height: Array
    >>> peaks = Peaks(lag=np.array([3, 8]), height=np.array([9.0, 2.0]))
    >>> peaks[peaks.height > 5]
    Peaks(lag=array([3]), height=array([9.]))
    """

    def __len__(self) -> int:
        first_field = next(iter(vars(self).values()))
        return len(first_field)

    def __getitem__(self, rows: Any) -> Self:
        """Index every field alike."""
        return self.map(lambda field: field[rows])

    def __setitem__(self, rows: Any, new: Self) -> None:
        for name, field in vars(self).items():
            field[rows] = getattr(new, name)

    def map(self, change: Callable[[Any], Any]) -> Self:
        """Make a copy in which every field has gone through `change`."""
        return type(self)(**{name: change(field) for name, field in vars(self).items()})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put the rows of one or more parts end to end."""
        if len(parts) == 1:
            return parts[0]
        fields = {}
        for name, first in vars(parts[0]).items():
            pieces = [getattr(part, name) for part in parts]
            join = first.joined if isinstance(first, Rows) else np.concatenate
            fields[name] = join(pieces)
        return cls(**fields)
