"""Arrays of any layout, converted to what the native code takes or refused by name."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Reals = NDArray[np.float64]
Values = NDArray[np.complex128]

MAX_DIM = 8


def numbers(name: str, data: ArrayLike, *, real: bool) -> NDArray[Any]:
    """`data` as an aligned array of float64 or complex128 in C order."""
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked values; fill or remove them")
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array; for a grid, use pyibf.Grid(*axes)") from error
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        raise TypeError(f"{name} has the dtype {array.dtype}, but must hold {'real ' if real else ''}numbers")
    return np.require(array, np.float64 if real else np.complex128, ["C", "A"])


class Grid:
    """Every combination of the values of some axes, with the last axis fastest.

    That is the order of `np.meshgrid(*axes, indexing="ij")`. In two and three dimensions a grid is
    several times faster than the same points in an array.
    """

    def __init__(self, *axes: ArrayLike) -> None:
        self._axes = tuple(
            numbers(f"axis {index} of the grid", axis, real=True).copy() for index, axis in enumerate(axes)
        )
        if not 1 <= len(axes) <= MAX_DIM or any(axis.ndim != 1 for axis in self._axes):
            raise ValueError(f"a grid takes 1 to {MAX_DIM} one-dimensional axes, each as an argument of its own")

    @property
    def axes(self) -> tuple[Reals, ...]:
        """The values along each axis."""
        return self._axes

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values along each axis."""
        return tuple(len(axis) for axis in self._axes)

    def __repr__(self) -> str:
        return f"<pyibf.Grid of {' × '.join(map(str, self.shape))}>"


def points(name: str, data: ArrayLike | Grid) -> Reals | list[Reals]:
    """The axes of a grid, or an array with one row per point."""
    if isinstance(data, Grid):
        return list(data.axes)
    array = numbers(name, data, real=True)
    if array.ndim == 1:
        return array[:, None]
    if array.ndim != 2 or not 1 <= array.shape[1] <= MAX_DIM:
        raise ValueError(
            f"{name} has the shape {array.shape}; give (N,), or (N, d) with d up to {MAX_DIM}, or pyibf.Grid(*axes)"
        )
    return array


def sample(rows_or_axes: Reals | list[Reals], count: int, rng: np.random.Generator) -> Reals:
    """`count` of the finite points, one per column; zeros if there are none."""
    if isinstance(rows_or_axes, list):
        return np.concatenate([sample(axis[:, None], count, rng) for axis in rows_or_axes])
    rows = rows_or_axes[rng.integers(len(rows_or_axes), size=count)] if len(rows_or_axes) else rows_or_axes
    rows = rows[np.isfinite(rows).all(axis=1)]
    return np.resize(rows, (count, rows.shape[1])).T.copy()
