"""Finds reductions that were probably meant to run over all points.

A function sees one pair of points. There `np.sum(x * xi)` is a sum over coordinates, as it was meant, but
`np.mean(xi[0])` is the mean of one number. Values alone cannot tell the two apart, so the function is called
with arguments that take note of what is done to them.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ._arrays import Reals

# Names of NumPy's functions and methods, without the `nan` that some start with. People take statistics of
# a set of points, and rarely of the coordinates of one; they take totals of either.
STATISTICS = (
    "mean average median std var ptp min max amin amax argmin argmax percentile quantile sort argsort unique "
    "minimum.reduce maximum.reduce fmin.reduce fmax.reduce size"
)
TOTALS = "sum prod cumsum cumprod norm vector_norm dot vdot count_nonzero add.reduce multiply.reduce flip roll"
# These are taken of the coordinates, as in `np.all(x == xi)`.
QUANTIFIERS = "all any array_equal"
RESHAPES = "atleast_1d ravel flatten reshape"


class Watched(np.lib.mixins.NDArrayOperatorsMixin):
    """A NumPy value that knows whether it comes from `x`, from `xi` or from both: its `origins`."""

    def __init__(self, value: Any, origins: frozenset[str], suspects: list[str], *, single: bool = False) -> None:
        self._value, self._origins, self._suspects = value, origins, suspects
        # Whether it has no axis of coordinates, so that any axis could only be that of the pairs.
        self._single = single or value.ndim == 0

    def _call(self, name: str, function: Callable[..., Any], arguments: tuple[Any, ...], options: Any) -> Any:
        origins: set[str] = set()

        def unwrapped(item: Any) -> Any:
            if isinstance(item, Watched):
                origins.update(item._origins)
                return item._value
            return type(item)(map(unwrapped, item)) if type(item) in (list, tuple) else item

        values = unwrapped(arguments)
        if arguments and isinstance(arguments[0], Watched):
            axis = options.get("axis", values[1] if len(values) > 1 else None)
            arguments[0]._note(name, axis, joins_both=len(origins) == 2)
        result = function(*values, **{key: unwrapped(value) for key, value in options.items()})
        if not isinstance(result, np.ndarray | np.generic):
            return result
        return Watched(result, frozenset(origins), self._suspects, single=self._single and name in RESHAPES.split())

    def _note(self, name: str, axis: object, *, joins_both: bool) -> None:
        name = name.removeprefix("nan")
        is_statistic = name in STATISTICS.split()
        if self._single:
            suspect = is_statistic or (name in TOTALS.split() and not joins_both)
        else:
            over_coordinates = (isinstance(axis, int) and axis == 0) or (joins_both and self._value.size > 1)
            suspect = is_statistic and not over_coordinates
        if suspect or name in QUANTIFIERS.split():
            self._suspects.append(name)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # `a += b` names `a` as the output, and may as well get a new value.
        options.pop("out", None)
        return self._call(f"{ufunc.__name__}.{method}", getattr(ufunc, method), inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: tuple[Any, ...], options: Any) -> Any:
        return self._call(function.__name__, function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if callable(getattr(self._value, name)):
            method = getattr(type(self._value), name)
            return lambda *arguments, **options: self._call(name, method, (self, *arguments), options)
        # The shape of a single coordinate is only asked for to count the pairs.
        counts = name == "shape" and self._single
        return self._call("size" if counts else name, getattr, (self, name), {})

    def __getitem__(self, index: Any) -> Any:
        return self._call("index", lambda value, index: value[index], (self, index), {})

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self._value)))

    def __len__(self) -> int:
        return int(self._call("size" if self._single else "len", len, (self,), {}))

    def __array__(self, dtype: Any = None, copy: object = None) -> Any:
        return np.array(self._value, dtype)

    def __bool__(self) -> bool:
        return bool(self._value)

    def __int__(self) -> int:
        return int(self._value)

    def __float__(self) -> float:
        return float(self._value)

    def __complex__(self) -> complex:
        return complex(self._value)


def reductions(function: Callable[[Any, Any], Any], x: Reals, xi: Reals) -> list[str]:
    """The names of such reductions, and of the quantifiers, that `function` uses at one pair of points."""
    suspects: list[str] = []
    # The function may not take such arguments; what it did until then still counts.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        function(Watched(x.copy(), frozenset({"x"}), suspects), Watched(xi.copy(), frozenset({"xi"}), suspects))
    return suspects
