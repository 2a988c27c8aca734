"""From sampled traces to an image."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arrays import Grid, Reals, as_input, numbers, points
from ._kernel import Function, Pairs, SlowKernelWarning, compile_part
from ._native import Native
from ._options import natives
from ._recipe import Recipe, as_given
from ._table import Table, name_of, nan_outside_tables
from ._transform import Transform
from ._warn import warn

if TYPE_CHECKING:
    from typing_extensions import Self


class DelayAndSum(Transform):
    """What `delay_and_sum` returns. Its targets are the pixels, and its sources the samples of all traces.

    So `source_shape` is the shape of the stations, and then the number of times. `op.H.solve(traces)` is least-squares
    imaging.
    """

    _NAMES = "delay", "weight"
    _SOLVES_IN_SHAPE = True

    def __init__(self, traces: dict[str, Any], *arguments: Any, **options: Any) -> None:
        self._traces = traces
        super().__init__(*arguments, **options)

    def _adopt(self, native: Native, threads: int | None, dtype: DTypeLike = np.complex128) -> None:
        is_real, warning = native.findings() or (False, None)
        if warning is not None:
            warn(warning)
        super()._adopt(native, threads, np.float64 if is_real else dtype)

    def _gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        return of_real and np.dtype(self.dtype).kind != "c"

    def replace(
        self, *, pixels: ArrayLike | Grid | None = None, stations: ArrayLike | Grid | None = None, **changes: Any
    ) -> "Self":
        """As `Transform.replace`, whose `targets` and `sources` may also be called `pixels` and `stations`."""
        sides: dict[str, Any] = {"targets": pixels, "sources": stations}
        return super().replace(**{name: side for name, side in sides.items() if side is not None}, **changes)

    def table_gradient(self, table: str | Table, traces: ArrayLike, v: ArrayLike) -> Reals:
        """The gradient of `np.vdot(v, op.apply(traces)).real` in the values of a table, in their shape.

        With `v = op.apply(traces) - wanted`, that is the gradient of half the squared norm of this residual. `table` is
        one that the delay or the weight calls, or its name in a formula. It must be real, and linear if it holds NaN.
        """
        samples, image, known = as_input("traces", traces), as_input("v", v), self._native.tables()
        batch = samples.shape[: max(samples.ndim - len(self.source_shape), 0)]
        if (samples.shape, image.shape) != ((*batch, *self.source_shape), (*batch, *self.target_shape)):
            raise ValueError(
                f"traces and v have the shapes {samples.shape} and {image.shape}; give {self.source_shape} and "
                f"{self.target_shape}, with the same batch axes in front"
            )
        name = name_of(table, known)
        return self._native.table_gradient(name, samples, image).reshape(dict(known)[name].shape())

    def __reduce__(self) -> tuple[Callable[..., Transform], tuple[Any, ...]]:
        if self._recipe is None:
            return super().__reduce__()
        return _from_recipe, replace(self._recipe, points=as_given(self._native.points())).sealed()


Transform._IMAGE = DelayAndSum


def delay_and_sum(
    delay: str | Function,
    pixels: ArrayLike | Grid,
    stations: ArrayLike | Grid,
    times: ArrayLike,
    *,
    weight: str | Function | None = None,
    band: tuple[float, float] | None = None,
    start: ArrayLike | None = None,
    carrier: ArrayLike | None = None,
    analytic: bool = False,
    highest_frequency: str | Function | None = None,
    **options: Any,
) -> DelayAndSum:
    """The operator from traces to the image `sum(weight(x, s) * trace[s](delay(x, s)) for s in stations)`.

    Use `op.apply(traces)`, for traces with a row per station and a column per time. `op.H` models traces from an
    image. Inside its record a trace is the sinc interpolant of its samples, and outside it fades to zero.

    Parameters
    ----------
    delay, weight
        A formula in `x` and `xi`, or a function of a pixel and a station, as for `Transform`. The delay is in the unit
        of the times. Pairs whose weight is 0 cost next to nothing, and their delay may be NaN. So do pairs whose delay
        is far outside the record, or infinite.
    pixels, stations
        Arrays of the shape `(N,)` or `(N, d)`, or a `Grid`.
    times
        When each sample of a trace was taken. They must rise evenly, as far as the tolerance can tell.
    band
        The lowest and the highest frequency to keep, any carrier included. A narrow band is faster. Real traces may
        have been sampled below their band, if that lies between two neighbouring multiples of half the rate.
    start
        For each station, what is added to the times of its trace.
    carrier
        For complex baseband traces, the frequency whose `exp(2j * pi * carrier * t)` has been divided out of them:
        one for all, or one for each station. The time `t` includes any start.
        Without it the operator is real, unless a weight is complex, and takes each part of complex traces on its own.
    analytic
        For real traces, gives a complex image whose real part is the image and whose modulus is its envelope.
        With a carrier, the image always is that.
    highest_frequency
        Against aliasing, a formula or a function like the delay. Each pair passes nothing over that frequency, and all
        under a third of it.
    options
        Those of `Transform`, such as `tol`, `expected_applies`, `threads`, `constants` and `tables`.
    """
    traces = sampling(
        lambda: Pairs(points("pixels", pixels), points("stations", stations)),
        stations,
        times,
        options,
        band=band,
        start=start,
        carrier=carrier,
        analytic=analytic,
        highest_frequency=highest_frequency,
    )
    return DelayAndSum(traces, delay, pixels, stations, amplitude=weight, **options)


def sampling(
    pairs: Callable[[], Pairs],
    stations: ArrayLike | Grid,
    times: ArrayLike,
    options: dict[str, Any],
    *,
    band: tuple[float, float] | None = None,
    start: ArrayLike | None = None,
    carrier: ArrayLike | None = None,
    analytic: bool = False,
    highest_frequency: str | Function | None = None,
) -> dict[str, Any]:
    """How traces were sampled, for the native code. A highest frequency may add to the tables in `options`."""
    if "amplitude" in options:
        raise TypeError("delay_and_sum takes `weight` in place of `amplitude`")
    axis = numbers("times", times, real=True).copy()
    if axis.ndim != 1:
        raise ValueError(
            f"times has the shape {axis.shape}; give one time for each sample of a trace, and in `start` what is added "
            "to those for each station"
        )
    edges = None if band is None else numbers("band", band, real=True)
    if edges is not None and edges.shape != (2,):
        raise ValueError(f"band has the shape {edges.shape}; give the lowest and the highest frequency")
    if callable(highest_frequency):
        highest_frequency, options["tables"] = formula_of(highest_frequency, pairs(), options.get("tables"))
    elif highest_frequency is not None and not isinstance(highest_frequency, str):
        raise TypeError("highest_frequency must be a formula or a function of (x, s); for one number, give a `band`")
    return {
        "times": axis,
        "band": None if edges is None else tuple(edges.tolist()),
        "start": for_stations("start", start, stations),
        "carrier": for_stations("carrier", carrier, stations),
        "analytic": bool(analytic),
        "highest_frequency": highest_frequency,
    }


def for_stations(name: str, given: ArrayLike | None, stations: ArrayLike | Grid) -> Reals | None:
    """One value for all stations, or a flat array with one for each."""
    if given is None:
        return None
    values = numbers(name, given, real=True)
    shape = stations.shape if isinstance(stations, Grid) else (len(points("stations", stations)),)
    if values.size == 1 or values.shape == (math.prod(shape),):
        return values.flatten()
    if values.ndim != len(shape) or any(own not in (1, whole) for own, whole in zip(values.shape, shape, strict=True)):
        raise ValueError(
            f"{name} has the shape {values.shape}; give one number, or {shape} with 1 for any axis it ignores"
        )
    return np.broadcast_to(values, shape).flatten()


def formula_of(highest: Function, pairs: Pairs, tables: Mapping[str, Table] | None) -> tuple[str, dict[str, Table]]:
    """That of a highest frequency, and `tables` with those that it calls."""
    named = natives(tables)
    with nan_outside_tables(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SlowKernelWarning)
        text = compile_part("highest frequency", highest, pairs, named)
    if not isinstance(text, str):
        cause = str(caught[-1].message).partition(", so it is called")[0]
        raise TypeError(f"{cause}; write it with NumPy's functions and tables, or as a formula")
    return text, {name: Table._around(table) for name, table in named.items()}


# Pickles name these two functions, so they keep their names, their module and their arguments.
def _from_recipe(*sealed: Any) -> DelayAndSum:
    recipe = Recipe.opened(*sealed)
    (delay, weight), (pixels, stations) = recipe.parts, recipe.points
    op = delay_and_sum(delay or "0", pixels, stations, weight=weight, **recipe.options)
    recipe.require_same_values(op._values)
    return op


def _from_arguments(arguments: tuple[Any, ...], options: dict[str, Any]) -> DelayAndSum:
    return delay_and_sum(*arguments, **options)
