"""From sampled traces to an image."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Grid, numbers
from ._kernel import Function
from ._linear import Guarded
from ._options import real
from ._recipe import Recipe
from ._transform import Report, Transform
from ._warn import warn


class Spectral(Transform):
    """The complex operator from traces, in which the native code puts an FFT before the transform."""

    _NAMES = "delay", "weight"

    def __init__(self, traces: tuple[Any, ...], *arguments: Any, **options: Any) -> None:
        self._traces = traces
        super().__init__(*arguments, **options)


class DelayAndSum(Guarded):
    """What `delay_and_sum` returns."""

    report: Report
    """That of the transform from the spectra of the traces to the image."""
    target_shape: tuple[int, ...]
    """The shape of the image: that of the grid, if the pixels are one."""
    source_shape: tuple[int, ...]
    """The shape of the traces: that of the stations, and then the number of times."""

    def __init__(self, spectral: Spectral, is_real: bool, sampling: dict[str, Any]) -> None:
        self._spectral, self._is_real, self._sampling = spectral, is_real, sampling
        self.report, self._fine_tolerance = spectral.report, spectral._fine_tolerance
        self.target_shape, self.source_shape = spectral.target_shape, spectral.source_shape
        shape = math.prod(self.target_shape), math.prod(self.source_shape)
        super().__init__(np.float64 if is_real else np.complex128, shape)

    def _fill(self, rows: NDArray[Any], result: NDArray[Any], *, adjoint: bool) -> None:
        if self._is_real and rows.dtype.kind == "c":
            product = np.empty_like(result.real, order="C")
            for part, into in (rows.real, result.real), (rows.imag, result.imag):
                self._spectral._fill(np.ascontiguousarray(part), product, adjoint=adjoint)
                into[:] = product
        else:
            self._spectral._fill(rows, result, adjoint=adjoint)

    def check(self) -> float:
        """Measures the error that `report` is of, against direct sums on fresh samples."""
        return self._spectral.check()

    def __reduce__(self) -> tuple[Callable[..., "DelayAndSum"], tuple[Any, ...]]:
        recipe = self._spectral._recipe
        assert recipe is not None, "an operator from traces always keeps its recipe"
        return _from_recipe, replace(recipe, options=recipe.options | self._sampling).sealed()

    def __repr__(self) -> str:
        return repr(self._spectral).replace("Transform", "DelayAndSum")


def delay_and_sum(
    delay: str | Function,
    pixels: ArrayLike | Grid,
    stations: ArrayLike | Grid,
    times: ArrayLike,
    *,
    weight: str | Function | None = None,
    band: tuple[float, float] | None = None,
    carrier: float | None = None,
    analytic: bool = False,
    **options: Any,
) -> DelayAndSum:
    """The operator from traces to the image `sum(weight(x, s) * trace[s](delay(x, s)) for s in stations)`.

    Use `op.apply(traces)`, for traces with a row per station and a column per time. `op.H` models traces from an
    image. Between its samples a trace has no frequency past half their rate, and outside them it is zero.

    Parameters
    ----------
    delay, weight
        A formula in `x` and `xi`, or a function of a pixel and a station, as for `Transform`. The delay is in the unit
        of the times. Pairs whose weight is 0 cost next to nothing, and their delay may be NaN.
    pixels, stations
        Arrays of the shape `(N,)` or `(N, d)`, or a `Grid`.
    times
        When each sample of a trace was taken. They must rise evenly, as far as the tolerance can tell.
    band
        The lowest and the highest frequency to keep, any carrier included. A narrow band is faster.
    carrier
        For complex baseband traces, the frequency whose `exp(2j * pi * carrier * t)` has been divided out of them.
        Without it, traces are real, and so is the operator unless a weight is complex.
    analytic
        For real traces, gives a complex image whose real part is the image and whose modulus is its envelope.
        With a carrier, the image always is that.
    options
        Those of `Transform`, such as `tol`, `expected_applies`, `threads`, `constants` and `tables`.
    """
    if "amplitude" in options:
        raise TypeError("delay_and_sum takes `weight` in place of `amplitude`")
    axis = numbers("times", times, real=True).copy()
    if axis.ndim != 1:
        raise ValueError(f"times has the shape {axis.shape}; give one time for each sample of a trace")
    edges = None if band is None else numbers("band", band, real=True)
    if edges is not None and edges.shape != (2,):
        raise ValueError(f"band has the shape {edges.shape}; give the lowest and the highest frequency")
    limits, centre = None if edges is None else tuple(edges.tolist()), real("carrier", carrier)
    traces = axis.tolist(), limits, centre, bool(analytic)
    spectral = Spectral(traces, delay, pixels, stations, amplitude=weight, **options)
    has_complex_weight, warning = spectral._native.findings()
    if warning is not None:
        warn(warning)
    sampling = {"times": axis, "band": limits, "carrier": centre, "analytic": bool(analytic)}
    return DelayAndSum(spectral, carrier is None and not analytic and not has_complex_weight, sampling)


# Pickles name these two functions, so they keep their names, their module and their arguments.
def _from_recipe(*sealed: Any) -> DelayAndSum:
    recipe = Recipe.opened(*sealed)
    (delay, weight), (pixels, stations) = recipe.parts, recipe.points
    op = delay_and_sum(delay or "0", pixels, stations, weight=weight, **recipe.options)
    recipe.require_same_values(op._spectral._values)
    return op


def _from_arguments(arguments: tuple[Any, ...], options: dict[str, Any]) -> DelayAndSum:
    return delay_and_sum(*arguments, **options)
