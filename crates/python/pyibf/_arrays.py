"""Arrays of any layout, converted to what the native code takes or refused by name."""

import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._warn import warn

Reals = NDArray[np.float64]
Values = NDArray[np.complex128]

MAX_DIM = 8
REAL, COMPLEX = np.dtype(np.float64), np.dtype(np.complex128)
INPUTS = COMPLEX, np.dtype(np.complex64), REAL, np.dtype(np.float32), np.dtype(np.int16)


def numbers(name: str, data: ArrayLike, *, real: bool) -> NDArray[Any]:
    """`data` as an aligned array of float64 or complex128 in C order."""
    if (
        type(data) is np.ndarray
        and data.dtype == (REAL if real else COMPLEX)
        and data.flags.c_contiguous
        and data.flags.aligned
    ):
        return data
    return np.require(plain(name, data, real=real), REAL if real else COMPLEX, ["C", "A"])


def plain(name: str, data: ArrayLike, *, real: bool) -> NDArray[Any]:
    """`data` as a plain array of numbers, with nothing lost in silence."""
    data = stripped(name, data)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array; for a grid, use pyibf.Grid(*axes)") from error
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        wanted = "real numbers" if real else "numbers"
        raise TypeError(f"{name} has the dtype {array.dtype}, but must hold {wanted}{conversion(name, array)}")
    return array


def stripped(name: str, data: Any) -> Any:
    """Refuses masked values and warns of units, also inside lists, where NumPy would drop both."""
    if type(data) in (np.ndarray, float, int, complex) or isinstance(data, np.generic):
        return data
    if isinstance(data, list | tuple):
        return [stripped(name, item) for item in data]
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked values; fill or remove them")
    # astropy says `unit`; pint, unyt and xarray say `units`. Times of pandas have one too, and are refused.
    unit = getattr(data, "unit", getattr(data, "units", None))
    is_time = getattr(getattr(data, "dtype", None), "kind", None) in ("m", "M")
    if unit is None or is_time:
        return data
    if str(unit) not in ("", "dimensionless"):
        warn(
            f"{name} has the unit {unit}, which is dropped, not converted; give plain numbers in the unit that "
            "you mean, with `.to_value(unit)` in astropy or `.m_as(unit)` in pint"
        )
    return np.asarray(getattr(data, "magnitude", data))


def conversion(name: str, array: NDArray[Any]) -> str:
    """How to make numbers of `array`, if it is of a kind that people often pass."""
    first = array.flat[0] if array.size else None
    if isinstance(first, np.datetime64):
        return '; count seconds from the first with `(t - t[0]) / np.timedelta64(1, "s")`'
    if isinstance(first, np.timedelta64):
        return '; convert to seconds with `t / np.timedelta64(1, "s")`'
    if isinstance(first, datetime.date | datetime.timedelta):
        return "; count seconds from the first with `[(each - t[0]).total_seconds() for each in t]`"
    if array.dtype.kind == "c" and name in ("targets", "sources"):
        return "; for points in the plane, use `np.column_stack([z.real, z.imag])`"
    return ""


def as_input(name: str, data: ArrayLike) -> NDArray[Any]:
    """`data` in C order, with a dtype that the native code reads. Its own is kept if it is one."""
    array = data if type(data) is np.ndarray and data.dtype in INPUTS else plain(name, data, real=False)
    if array.dtype in INPUTS and array.flags.c_contiguous and array.flags.aligned:
        return array
    dtype = array.dtype.newbyteorder("=")
    if dtype not in INPUTS:
        dtype = result_type(is_real=dtype.kind != "c", is_single=np.can_cast(dtype, np.complex64))
    return np.require(array, dtype, ["C", "A"])


def result_type(*, is_real: bool, is_single: bool) -> np.dtype[Any]:
    return INPUTS[2 * is_real + is_single]


def is_single(array: NDArray[Any]) -> bool:
    """Whether an array from `as_input` gives a result in single precision."""
    return array.dtype not in (REAL, COMPLEX)


class Grid:
    """Every combination of the values of some axes, with the last axis fastest.

    That is the order of `np.meshgrid(*axes, indexing="ij")`. An axis may also be an array of the shape `(n, d)`, whose
    rows give d coordinates each: `Grid(baselines, channels)`. Only the axes are stored. A grid is up to several times
    faster than the same points in an array.
    """

    def __init__(self, *axes: ArrayLike) -> None:
        arrays = [numbers(f"axis {index} of the grid", axis, real=True).copy() for index, axis in enumerate(axes)]
        self._axes = tuple(axis[:, 0] if axis.shape[1:] == (1,) else axis for axis in arrays)
        if any(axis.ndim not in (1, 2) or 0 in axis.shape[1:] for axis in arrays) or not 1 <= dim(arrays) <= MAX_DIM:
            raise ValueError(
                f"the axes of the grid have the shapes {[axis.shape for axis in arrays]}; give each as an argument of "
                f"its own, of the shape (n,) or (n, d), with 1 to {MAX_DIM} coordinates in all. If they are from "
                "`np.meshgrid`, give the one-dimensional axes that went into it"
            )

    @property
    def axes(self) -> tuple[Reals, ...]:
        """The values along each axis, or its rows."""
        return self._axes

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values along each axis."""
        return tuple(len(axis) for axis in self._axes)

    def __repr__(self) -> str:
        return f"<pyibf.Grid of {' × '.join(map(str, self.shape))}>"


def points(name: str, data: ArrayLike | Grid) -> Reals | list[Reals]:
    """An array with one row per point, or for a grid one such for each axis."""
    if isinstance(data, Grid):
        return [axis[:, None] if axis.ndim == 1 else axis for axis in data.axes]
    array = numbers(name, data, real=True)
    if array.ndim == 1:
        return array[:, None]
    # NumPy's `mgrid` and `meshgrid` put the coordinates first, so an array that could be theirs is not guessed at.
    may_be_mesh = array.ndim > 2 and len(array) == array.ndim - 1
    if array.ndim >= 2 and 1 <= array.shape[-1] <= MAX_DIM and not may_be_mesh:
        return array.reshape(-1, array.shape[-1])
    message = f"{name} has the shape {array.shape}; give (N,), or (N, d) with d up to {MAX_DIM}, or pyibf.Grid(*axes)"
    if array.ndim == 2 and 1 <= len(array) <= MAX_DIM:
        message += ". Each point is a row, so transpose it with `.T`"
    elif array.ndim >= 2:
        message += ". If it is from `np.meshgrid`, give the axes to `Grid`, or flatten each coordinate into a column"
    raise ValueError(message)


def dim(rows_or_axes: Reals | list[Reals]) -> int:
    """The number of coordinates of a point."""
    factors = rows_or_axes if isinstance(rows_or_axes, list) else [rows_or_axes]
    return sum(rows.shape[1] if rows.ndim > 1 else 1 for rows in factors)


def sample(rows_or_axes: Reals | list[Reals], count: int, rng: np.random.Generator) -> Reals:
    """`count` of the finite points, one per column; zeros if there are none.

    The first are those nearest to zero and at the ends of each axis, where functions have their special cases.
    """
    if isinstance(rows_or_axes, list):
        return np.concatenate([sample(axis, count, rng) for axis in rows_or_axes])
    rows = rows_or_axes
    if len(rows):
        axes = map(np.ascontiguousarray, rows.T)
        special = np.transpose([(np.abs(axis).argmin(), axis.argmin(), axis.argmax()) for axis in axes])
        rows = rows[np.concatenate([*special, rng.integers(len(rows), size=count)])]
    rows = rows[np.isfinite(rows).all(axis=1)]
    return np.resize(rows, (count, rows.shape[1])).T.copy()
