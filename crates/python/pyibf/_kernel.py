"""Finds the fastest way to evaluate a Python function that gives the same values as calling it."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import Reals, numbers
from ._trace import trace

Function = Callable[[Any, Any], Any]
Batched = Callable[[Reals, Reals], NDArray[Any]]

# The pairs on which a faster way is confirmed. No point has this many coordinates, so a function that
# mixes up the two axes of its arguments does not pass by chance.
SAMPLE = 61


class SlowKernelWarning(UserWarning):
    """A function could not be turned into a formula, so Python evaluates it, which is slower."""


def compile_part(name: str, part: str | Function, x: Reals, xi: Reals) -> str | Batched:
    """A formula for the phase or amplitude `part` if there is one, and otherwise a function of arrays.

    `x` and `xi` have a column for each of some pairs of points.
    """
    if isinstance(part, str):
        return part
    if not callable(part):
        raise TypeError(f"the {name} must be a formula or a function of (x, xi), not {type(part).__name__}")
    function = part

    def checked(values: Any, count: int) -> NDArray[Any]:
        array = numbers(f"the value of the {name}", values, real=name == "phase").ravel()
        if array.size not in (1, count):
            raise ValueError(f"the {name} returned {array.size} values for {count} pairs of points")
        return array if array.size == count else np.full(count, array[0])

    def on_arrays(x: Reals, xi: Reals) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            return checked(function(x, xi), x.shape[1])

    def pair_by_pair(x: Reals, xi: Reals) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            return np.concatenate([checked(function(a, b), 1) for a, b in zip(x.T, xi.T, strict=True)])

    # One pair at a time is what the function means, unless it only takes arrays.
    singly, together = attempt(pair_by_pair, x, xi), attempt(on_arrays, x, xi)
    expected = together if isinstance(singly, Exception) else singly
    if isinstance(expected, Exception):
        raise singly if isinstance(singly, Exception) else expected

    try:
        text = trace(function, len(x), len(xi))
        traced = _native.evaluate(text, name == "amplitude", list(zip(x.T.tolist(), xi.T.tolist(), strict=True)))
        if agree(np.array([complex(*value) for value in traced]), expected):
            return text
        reason = "its trace gives other values"
    except Exception as error:  # Whatever the function makes of symbols, it can still be called.
        reason = (str(error).splitlines() or [type(error).__name__])[0]
    vectorised = not isinstance(together, Exception) and agree(together, expected)
    how = "on arrays, which is about 20 times" if vectorised else "for one pair at a time, which is thousands of times"
    message = f"the {name} cannot be traced ({reason}), so it is called {how} slower than a formula"
    warnings.warn(message, SlowKernelWarning, stacklevel=3)
    return on_arrays if vectorised else pair_by_pair


def attempt(function: Batched, x: Reals, xi: Reals) -> NDArray[Any] | Exception:
    try:
        return function(x.copy(), xi.copy())
    except Exception as error:  # Kept, to be raised unchanged if no other way works.
        return error


def agree(values: NDArray[Any], expected: NDArray[Any]) -> bool:
    """Whether the two differ by no more than rounding, with some cancellation, can explain."""
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0.0)
    return bool(np.allclose(values, expected, rtol=0, atol=1e-11 * scale, equal_nan=True))
