"""What builds an operator again in a pickle or a copy, if no file can hold it."""

import pickle
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Grid, Reals
from ._kernel import Function, Pairs, agree
from ._options import Compiled
from ._table import nan_outside_tables

# The newest that every Python we support can read.
PROTOCOL = 5


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The arguments of a build as they were then. A traced function has become a formula, which holds its numbers."""

    parts: tuple[str | Function | None, ...]
    """The phase and the amplitude, or what stands in their places."""
    points: tuple[Reals | Grid, ...]
    options: dict[str, Any]
    values: tuple[NDArray[Any] | None, ...]
    """Those of each part that is still a function, on a sample. A pickle holds only its name, not what it reads."""

    def sealed(self) -> tuple[bytes, int, tuple[Function | None, ...]]:
        """The arguments of `opened`. Functions stay outside the checksum, for whichever pickler can take them."""
        texts = tuple(part if isinstance(part, str) else None for part in self.parts)
        data = pickle.dumps(vars(replace(self, parts=texts)), PROTOCOL)
        return data, zlib.crc32(data), tuple(None if isinstance(part, str) else part for part in self.parts)

    @staticmethod
    def opened(data: bytes, checksum: int, functions: tuple[Callable[..., Any] | None, ...]) -> "Recipe":
        if zlib.crc32(data) != checksum:
            raise ValueError("the pickled operator is damaged: its checksum does not match; copy it again")
        recipe = Recipe(**pickle.loads(data))
        pairs = zip(recipe.parts, functions, strict=True)
        return replace(recipe, parts=tuple(text if function is None else function for text, function in pairs))

    def require_same_values(self, again: tuple[NDArray[Any] | None, ...]) -> None:
        """Refuses functions whose values on the sample are not the same `again`."""
        for then, now in zip(self.values, again, strict=True):
            if then is not None and (now is None or not agree(now, then)):
                raise ValueError(
                    "a function of this operator gives other values than when the operator was built, so a global or "
                    "other state that it reads has changed; restore that, or build the operator anew"
                )


def as_given(sides: Sequence[Reals | list[Reals]]) -> tuple[Reals | Grid, ...]:
    """Copies of rows or axes, as a `Transform` takes them."""
    return tuple(Grid(*side) if isinstance(side, list) else side.copy() for side in sides)


def values_of(parts: Sequence[Compiled], pairs: Pairs) -> tuple[NDArray[Any] | None, ...]:
    """See `Recipe.values`."""
    if not any(map(callable, parts)):
        return (None,) * len(parts)
    with nan_outside_tables():
        return tuple(part(*map(np.copy, pairs.drawn())).copy() if callable(part) else None for part in parts)
