"""A function that is given by its values on a grid."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Reals, numbers
from ._native import NativeTable
from ._trace import has_symbols, look_up

LENIENT = ContextVar("lenient", default=False)


@contextmanager
def nan_outside_tables() -> Iterator[None]:
    """As in a formula, where a `where` or a zero amplitude may then drop the value, and the build refuses it if not."""
    token = LENIENT.set(True)
    try:
        yield
    finally:
        LENIENT.reset(token)


class Table:
    """Interpolates values on a grid, such as traveltimes, inside a phase or an amplitude and at native speed.

    Call it with one argument for each axis: `table(x[0], x[1], xi[0])`. It also takes numbers and arrays, which
    are broadcast. An argument outside its axis is a `ValueError`.

    Parameters
    ----------
    axes
        One to four arrays of increasing nodes, which need not be evenly spaced.
    values
        Real numbers, of the shape `(len(axes[0]), len(axes[1]), …)`. They are copied.
    method
        `cubic` is the not-a-knot spline of SciPy's `make_interp_spline`, along each axis.
    """

    def __init__(
        self, axes: Iterable[ArrayLike], values: ArrayLike, method: Literal["cubic", "linear"] = "cubic"
    ) -> None:
        if method not in ("cubic", "linear"):
            raise ValueError(f"the table's method is {method!r}; choose cubic or linear")
        self._axes = [numbers(f"axis {index} of the table", axis, real=True).copy() for index, axis in enumerate(axes)]
        if any(axis.ndim != 1 for axis in self._axes):
            raise ValueError("the table's axes must be a list of one-dimensional arrays; for one axis, write [axis]")
        if np.iscomplexobj(values):
            raise TypeError("the table's values are complex; make one table for each of the two parts")
        self._values, self._method = numbers("the table's values", values, real=True).copy(), method
        shape = tuple(map(len, self._axes))
        if self._axes and self._values.shape != shape:
            raise ValueError(f"the table's values have the shape {self._values.shape}, but its axes have {shape}")
        self._native = NativeTable([axis.tolist() for axis in self._axes], self._values.ravel(), method == "linear")

    @staticmethod
    def _around(native: NativeTable) -> "Table":
        """One that formulas can use and pickles can hold, and nothing else."""
        table: Table = object.__new__(Table)
        table._native = native
        return table

    def __call__(self, *arguments: Any) -> Any:
        if len(arguments) != len(self._axes):
            raise TypeError(f"the table takes {len(self._axes)} arguments, one for each axis, not {len(arguments)}")
        if has_symbols(arguments):
            return look_up(self._native, arguments)
        places = np.broadcast_arrays(*(numbers("an argument of the table", each, real=True) for each in arguments))
        shape = np.broadcast_shapes(*map(np.shape, arguments))
        values: Reals = self._native.values(np.stack([place.ravel() for place in places], axis=1), LENIENT.get())
        return values.reshape(shape)[()]

    # Pickles name this class and these arguments.
    def __reduce__(self) -> tuple[Callable[..., "Table"], tuple[Any, ...]]:
        axes, values, is_linear = self._native.arguments()
        shape = tuple(map(len, axes))
        return Table, (list(map(np.array, axes)), values.reshape(shape), "linear" if is_linear else "cubic")

    def __repr__(self) -> str:
        return f"<pyibf.Table of {' × '.join(map(str, self._values.shape))}, {self._method}>"
