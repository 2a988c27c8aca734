"""A function that is given by its values on a grid."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Reals, numbers, plain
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
        One to six arrays of increasing nodes, which need not be evenly spaced. An axis of one node takes only that.
    values
        Of the shape `(len(axes[0]), len(axes[1]), …)`. They are copied. Only an amplitude or a weight can call a
        complex table. A NaN makes the table NaN in the cells around it, where the amplitude or the weight must be 0.
    method
        `cubic` is the not-a-knot spline of SciPy's `make_interp_spline`, along each axis.
    """

    def __init__(
        self, axes: Iterable[ArrayLike], values: ArrayLike, method: Literal["cubic", "linear"] = "cubic"
    ) -> None:
        if method not in ("cubic", "linear"):
            raise ValueError(f"the table's method is {method!r}; choose cubic or linear")
        nodes = [numbers(f"axis {index} of the table", axis, real=True) for index, axis in enumerate(axes)]
        if any(axis.ndim != 1 for axis in nodes):
            raise ValueError("the table's axes must be a list of one-dimensional arrays; for one axis, write [axis]")
        given, shape = plain("the table's values", values, real=False), tuple(map(len, nodes))
        if nodes and given.shape != shape:
            raise ValueError(f"the table's values have the shape {given.shape}, but its axes have {shape}")
        imaginary = numbers("values", given.imag, real=True).ravel() if given.dtype.kind == "c" else None
        real = numbers("values", given.real, real=True).ravel()
        self._native = NativeTable([axis.tolist() for axis in nodes], real, imaginary, method == "linear")

    @staticmethod
    def _around(native: NativeTable) -> "Table":
        table: Table = object.__new__(Table)
        table._native = native
        return table

    def __call__(self, *arguments: Any) -> Any:
        if len(arguments) != (count := len(self._native.shape())):
            raise TypeError(f"the table takes {count} arguments, one for each axis, not {len(arguments)}")
        if has_symbols(arguments):
            return look_up(self._native, arguments)
        places = np.broadcast_arrays(*(numbers("an argument of the table", each, real=True) for each in arguments))
        rows = np.stack([place.ravel() for place in places], axis=1)
        values = self._of_parts(lambda part: part.values(rows, LENIENT.get()))
        return values.reshape(np.broadcast_shapes(*map(np.shape, arguments)))[()]

    def _of_parts(self, of_part: Callable[[NativeTable], Reals]) -> NDArray[Any]:
        imaginary = self._native.imaginary_part()
        return of_part(self._native) if imaginary is None else of_part(self._native) + 1j * of_part(imaginary)

    # Pickles name this class and these arguments.
    def __reduce__(self) -> tuple[Callable[..., "Table"], tuple[Any, ...]]:
        axes, _, is_linear = self._native.arguments()
        values = self._of_parts(lambda part: part.arguments()[1]).reshape(self._native.shape())
        return Table, (list(map(np.array, axes)), values, "linear" if is_linear else "cubic")

    def __repr__(self) -> str:
        method = "linear" if self._native.arguments()[2] else "cubic"
        return f"<pyibf.Table of {' × '.join(map(str, self._native.shape()))}, {method}>"


def name_of(table: str | Table, known: list[tuple[str, NativeTable]]) -> str:
    """The name under which a formula with the `known` tables calls this one. A traced function has chosen it."""
    if isinstance(table, str):
        return table
    for name, native in known:
        if isinstance(table, Table) and native.is_same(table._native):
            return name
    raise ValueError(f"{table!r} is no table of this operator; give one that it calls, or its name in the formula")
