"""Finds the fastest way to evaluate a Python function that gives the same values as calling it.

Here `x` and `xi` have a column for each of some pairs of points.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import Reals, dim, numbers, sample
from ._scipy import POLYNOMIALS, with_whole_degrees
from ._trace import Tables, trace
from ._warn import warn
from ._watch import QUANTIFIERS, reductions

Function = Callable[[Any, Any], Any]
Batched = Callable[[Reals, Reals], NDArray[Any]]

# The pairs on which a faster way is confirmed. No point has this many coordinates, so a function that
# mixes up the two axes of its arguments does not pass by chance.
SAMPLE = 61
# Other batches of those pairs: all in another order, a part, and each alone.
REGROUPINGS = (slice(None, None, -1), slice(20, 43), *(slice(pair, pair + 1) for pair in range(SAMPLE)))
# The difference, relative to the largest value, that rounding with some cancellation can explain.
ROUNDING = 1e-11
# A polynomial of a degree in the millions rounds this many times as much.
HIGH_DEGREES = 1e3

# The traces of each function's code that were confirmed without a warning, the oldest first. Confirming one takes
# several times as long as a small transform, and the same code with the same trace needs it only once.
CONFIRMED: dict[object, set[str]] = {}
MOST_CONFIRMED = 64

COMPUTE_OUTSIDE = "compute what depends on all points outside the function, from the arrays of points"


class SlowKernelWarning(UserWarning):
    """A function could not be turned into a formula, so Python evaluates it, which is slower."""


@dataclass(frozen=True)
class Part:
    """The phase or the amplitude as a function, and the two ways to call it."""

    name: str
    function: Function

    @property
    def is_real(self) -> bool:
        return self.name in ("phase", "delay", "highest frequency")

    def on_arrays(self, x: Reals, xi: Reals) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            return self._checked(self.function(x, xi), x.shape[1])

    def pair_by_pair(self, x: Reals, xi: Reals) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            return np.concatenate([self._checked(self.function(a, b), 1) for a, b in zip(x.T, xi.T, strict=True)])

    def in_arrays_of_one(self, x: Reals, xi: Reals) -> NDArray[Any]:
        return np.concatenate([self.on_arrays(x[:, [pair]], xi[:, [pair]]).copy() for pair in range(x.shape[1])])

    def _checked(self, values: Any, count: int) -> NDArray[Any]:
        if self.name == "phase" and np.iscomplexobj(values):
            raise TypeError(
                "the phase is complex, but must hold real numbers: the transform multiplies it by 2πi itself; "
                "put growth or decay in the amplitude"
            )
        array = numbers(f"the value of the {self.name}", values, real=self.is_real).ravel()
        if array.size not in (1, count):
            raise ValueError(f"the {self.name} returned {array.size} values for {count} pairs of points")
        return array if array.size == count else np.full(count, array[0])


class Pairs:
    """The pairs of points on which functions are confirmed. They are drawn when they are first needed."""

    def __init__(self, targets: Reals | list[Reals], sources: Reals | list[Reals]) -> None:
        self._sides = targets, sources
        self._drawn: tuple[Reals, Reals] | None = None
        self.dims = dim(targets), dim(sources)

    @staticmethod
    def given(x: Reals, xi: Reals) -> "Pairs":
        pairs = Pairs(x.T, xi.T)
        pairs._drawn = x, xi
        return pairs

    def drawn(self) -> tuple[Reals, Reals]:
        if self._drawn is None:
            rng = np.random.default_rng(0)
            self._drawn = sample(self._sides[0], SAMPLE, rng), sample(self._sides[1], SAMPLE, rng)
        return self._drawn


def code_of(function: Function) -> object:
    """What is the same for all functions that one `def` or `lambda` makes; None for any other callable."""
    return code_of(function.func) if isinstance(function, partial) else getattr(function, "__code__", None)


def compile_part(name: str, given: str | Function, pairs: Pairs, tables: Tables) -> str | Batched:
    """A formula for the phase or amplitude if there is one, and otherwise a function of arrays.

    The tables that the formula calls are added to `tables`.
    """
    if isinstance(given, str):
        return given
    if not callable(given):
        raise TypeError(f"the {name} must be a formula or a function of (x, xi), not {type(given).__name__}")
    key = code_of(given), name, pairs.dims
    if key in CONFIRMED:
        with suppress(Exception):  # `examine` finds the cause.
            if (text := trace(given, *pairs.dims, tables)) in CONFIRMED[key]:
                return text
    compiled, has_warned = examine(Part(name, given), *pairs.drawn(), tables)
    if isinstance(compiled, str) and key[0] is not None and not has_warned:
        texts = CONFIRMED.pop(key, set())
        CONFIRMED[key] = (texts if len(texts) < MOST_CONFIRMED else set()) | {compiled}
        for oldest in list(CONFIRMED)[:-MOST_CONFIRMED]:
            CONFIRMED.pop(oldest, None)
    return compiled


def examine(part: Part, x: Reals, xi: Reals, tables: Tables) -> tuple[str | Batched, bool]:
    """What `compile_part` returns, found by calling the function in every way, and whether that gave a warning."""
    name, has_warned = part.name, False
    # One pair at a time is what the function means, unless it only takes arrays.
    singly, together = attempt(part.pair_by_pair, x, xi), attempt(part.on_arrays, x, xi)
    if not isinstance(singly, Exception):
        meaning, expected = part.pair_by_pair, singly
    elif not isinstance(together, Exception):
        meaning, expected = part.on_arrays, together
    else:
        raise singly
    if not agree(meaning(x.copy(), xi.copy()), expected):
        raise ValueError(
            f"the {name} is not pure: it gave other values when called again with the same points; "
            "draw random numbers once, outside the function, and keep no state in it"
        )
    vectorised = not isinstance(together, Exception) and agree(together, expected)
    if not vectorised and not isinstance(together, Exception):
        # Python's own numbers can differ from arrays: from 3.14 on, in the sign of a zero at a branch cut. If each
        # pair has the same value alone in an array, that is all there is to it, and arrays have the last word.
        alone = attempt(part.in_arrays_of_one, x, xi)
        if not isinstance(alone, Exception) and agree(alone, together):
            vectorised, expected = True, together
    if isinstance(singly, Exception):
        refuse_if_batches_matter(part, x, xi, expected)
    elif not vectorised:
        has_warned = warn_of_reductions(part, x, xi, expected)

    try:
        text = trace(part.function, len(x), len(xi), tables)
    except Exception as error:  # Whatever the function makes of symbols, it can still be called.
        reason = first_line(error)
    else:
        try:
            scale = None
            if any(f"{polynomial}(" in text for polynomial in POLYNOMIALS) and vectorised:
                expected = Part(name, with_whole_degrees(part.function)).on_arrays(x.copy(), xi.copy())
                scale = HIGH_DEGREES * largest(expected)
            # This raises a RuntimeError if the formula was compiled wrongly, so only the trace can differ here.
            if agree(evaluated(text, x, xi, tables, {}, is_real=part.is_real), expected, scale):
                return text, has_warned
            reason = "its trace gives other values"
        except ValueError as error:
            reason = first_line(error)
    how = "on arrays, which is about 20 times" if vectorised else "for one pair at a time, which is thousands of times"
    warn(f"the {name} cannot be traced ({reason}), so it is called {how} slower than a formula", SlowKernelWarning)
    return part.on_arrays if vectorised else part.pair_by_pair, True


def first_line(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0]


def evaluated(
    text: str, x: Reals, xi: Reals, tables: Tables, constants: dict[str, float], *, is_real: bool
) -> NDArray[Any]:
    """The values of a formula."""
    pairs = list(zip(x.T.tolist(), xi.T.tolist(), strict=True))
    values = _native.evaluate(text, not is_real, list(constants.items()), list(tables.items()), pairs)
    return np.array([complex(*value) for value in values])


def refuse_if_batches_matter(part: Part, x: Reals, xi: Reals, expected: NDArray[Any]) -> None:
    """For a function that takes only arrays: a pair must have the same value in any company."""
    for pairs in REGROUPINGS:
        values = attempt(part.on_arrays, x[:, pairs], xi[:, pairs])
        if not isinstance(values, Exception) and not agree(values, expected[pairs], largest(expected)):
            raise batch_error(part)


def warn_of_reductions(part: Part, x: Reals, xi: Reals, expected: NDArray[Any]) -> bool:
    """For a function that means one thing for a pair and another for arrays, as a reduction does. True if it warns."""
    copies = attempt(part.on_arrays, x[:, [-1] * SAMPLE], xi[:, [-1] * SAMPLE])
    if not isinstance(copies, Exception) and not is_constant(copies):
        raise batch_error(part)

    names = reductions(part.function, x[:, -1], xi[:, -1])
    name = next((name for name in names if name not in QUANTIFIERS.split()), None)
    if name is None and names:
        return False
    if name is None:
        # A statistic may be out of the watch's sight, behind `np.asarray`. Unlike a sum, it is the same for
        # many copies of a pair as for one. If it is the whole result, it is over the coordinates.
        together = attempt(part.on_arrays, x, xi)
        if isinstance(copies, Exception) or isinstance(together, Exception):
            return False
        if not agree(copies[:1], expected[-1:], largest(together)) or is_constant(together):
            return False
    what = "a statistic" if name is None else f"`{name}`"
    warn(
        f"the {part.name} takes {what} of its arguments, but those are one pair of points, not all of them; "
        f"{COMPUTE_OUTSIDE}. If the coordinates of one point are meant, pass `axis=0`"
    )
    return True


def batch_error(part: Part) -> ValueError:
    return ValueError(
        f"the {part.name} depends on the batch: its value at a pair of points changes with the other pairs that "
        f"it is called with, and those are arbitrary; {COMPUTE_OUTSIDE}"
    )


def attempt(function: Batched, x: Reals, xi: Reals) -> NDArray[Any] | Exception:
    try:
        # The result may be a buffer that the function fills again.
        return function(x.copy(), xi.copy()).copy()
    except Exception as error:  # Kept, to be raised unchanged if no other way works.
        return error


def agree(values: NDArray[Any], expected: NDArray[Any], scale: float | None = None) -> bool:
    """Whether the two are finite at the same places, and differ there by no more than rounding."""
    finite = np.isfinite(expected)
    allowed = ROUNDING * (largest(expected) if scale is None else scale)
    same_places = np.array_equal(np.isfinite(values), finite)
    return same_places and bool(np.allclose(values[finite], expected[finite], rtol=0, atol=allowed))


def is_constant(values: NDArray[Any]) -> bool:
    return agree(values, np.full_like(values, values[0]))


def largest(values: NDArray[Any]) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
