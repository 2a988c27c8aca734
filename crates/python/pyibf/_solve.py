"""The arguments of a solve, in the shapes that people have, and its result."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Reals, Values, as_input, numbers, plain
from ._options import whole
from ._warn import warn

Shape = tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Solution:
    """What `Transform.solve` found. For a batch, each figure is the worst of all its problems."""

    values: NDArray[Any]
    """g, in double precision. It is flat for one `u` without maps, and otherwise has the shape of the sources, after
    any batch axes. For `delay_and_sum` it is flat only if `u` is. It is real where the operator makes it so."""
    iterations: int
    """Each took one apply and one adjoint for each map, or one convolution in their place."""
    residual: float
    """‖Kg − u‖ / ‖u‖, with any weights and maps."""
    converged: bool
    """False only with early stopping."""
    condition: float | None = None
    """An estimate, from below, of the condition number of the weighted and damped matrix; None without iterations."""
    uncertainty: float | None = None
    """An estimate of how far g may still be from the minimum, relative to its norm."""
    algorithm: str = "LSMR"
    """What ran, for people to read."""


class Posed:
    """A solve whose arguments have been checked, for data and unknowns of the given shapes."""

    def __init__(
        self,
        u: ArrayLike,
        of_data: Shape,
        of_unknowns: Shape,
        *,
        weights: ArrayLike | None,
        maps: ArrayLike | None,
        start: ArrayLike | None,
        preconditioner: Any,
        progress: Callable[[int, float], object] | None,
        damping: float,
        tol: float,
        max_iterations: int,
        early_stopping: bool,
        gives_real: Callable[[bool], bool] = lambda _: False,
    ) -> None:
        self.data, self._of_unknowns = as_input("u", u), of_unknowns
        self._batch = leading("u", self.data.shape, of_data, "with any batch axes in front")
        self._is_flat = not self._batch and maps is None
        rows = None if maps is None else self._rows_of_maps(as_input("maps", maps), of_data)
        first = None if start is None else self._checked_start(plain("start", start, real=False))
        self._is_real = gives_real(all(each is None or each.dtype.kind != "c" for each in (self.data, rows, first)))
        if progress is not None and not callable(progress):
            raise TypeError("progress must be a function of the iteration and the gradient")
        self.options = {
            "problems": math.prod(self._batch),
            "damping": float(plain("damping", damping, real=True)),
            "tol": float(plain("tol", tol, real=True)),
            "max_iterations": whole("max_iterations", max_iterations),
            "early_stopping": bool(early_stopping),
            "weights": checked_weights(weights, of_data),
            "maps": rows,
            "start": None if first is None else numbers("start", first, real=False).ravel(),
            "preconditioner": self._inverse(preconditioner),
            "progress": progress,
        }

    def _rows_of_maps(self, maps: NDArray[Any], of_data: Shape) -> NDArray[Any]:
        """One for each map. The axis of `u` that goes with them is no batch axis."""
        front = leading("maps", maps.shape, self._of_unknowns, "with one axis in front that counts the maps")
        if len(front) > 1:
            raise ValueError(f"maps has the shape {maps.shape}; give one axis of maps and then {self._of_unknowns}")
        if front and self._batch[-1:] != front:
            raise ValueError(
                f"maps has the shape {maps.shape}, but u has the shape {self.data.shape}; give data for each map, "
                f"{(*front, *of_data)}, with any batch axes in front"
            )
        self._batch = self._batch[: len(self._batch) - len(front)]
        return maps.reshape(math.prod(front), math.prod(self._of_unknowns))

    def _checked_start(self, start: NDArray[Any]) -> NDArray[Any]:
        if leading("start", start.shape, self._of_unknowns, "with the batch axes of u or none") not in (
            (),
            self._batch,
        ):
            raise ValueError(f"start has the shape {start.shape}; give {(*self._batch, *self._of_unknowns)}")
        return start

    def _inverse(self, given: Any) -> str | Callable[[Values], Values]:
        """The name of a preconditioner, or its product with a flat vector."""
        shape, count = self._of_unknowns, math.prod(self._of_unknowns)
        if given is None or isinstance(given, bool | np.bool_):
            return "circulant" if given else "none"
        if isinstance(given, str):
            if given not in ("auto", "circulant"):
                raise ValueError(f'preconditioner is "{given}"; give "auto", "circulant", None, or one of your own')
            return given
        multiply: Callable[[Any], Any]
        given = np.asarray(given) if isinstance(given, list | tuple) else given
        if getattr(given, "shape", None) == (count, count) and hasattr(given, "__matmul__"):
            multiply = lambda vector: given @ vector  # noqa: E731
        elif callable(given) and not hasattr(given, "shape"):
            multiply = lambda vector: given(vector.reshape(shape))  # noqa: E731
        elif np.shape(given) in (shape, (count,)):
            multiply = numbers("preconditioner", given, real=True).ravel().__mul__
            if not np.all(multiply(1.0) > 0):
                raise ValueError("the diagonal of the preconditioner must be positive everywhere")
        else:
            raise ValueError(
                f"preconditioner has the shape {np.shape(given)}; give an operator of {(count, count)}, a diagonal of "
                f"{shape}, or a function"
            )

        def checked(vector: Values) -> Values:
            product = multiply(vector.real.copy() if self._is_real else vector)
            flat = numbers("the product of the preconditioner", product, real=False).ravel()
            if flat.size != count:
                raise ValueError(f"the product of the preconditioner has the shape {np.shape(product)}; give {shape}")
            return flat.real.astype(complex) if self._is_real else flat

        return checked

    def solution(self, found: list[dict[str, Any]], *, keeps_shape: bool = False) -> Solution:
        """From what the native code found for each problem. It warns if one is uncertain."""

        def worst(name: str) -> Any:
            return max((each[name] for each in found if each[name] is not None), default=None)

        values = np.array([each["values"].real if self._is_real else each["values"] for each in found])
        uncertain = [each for each in found if each["warning"] is not None]
        if uncertain:
            warn(max(uncertain, key=lambda each: each["uncertainty"])["warning"])
        return Solution(
            values=values.astype(float if self._is_real else complex, copy=False).reshape(
                -1 if self._is_flat and not keeps_shape else (*self._batch, *self._of_unknowns)
            ),
            iterations=worst("iterations") or 0,
            residual=worst("residual") or 0.0,
            converged=all(each["converged"] for each in found),
            condition=worst("condition"),
            uncertainty=worst("uncertainty"),
            algorithm=max(found, key=lambda each: each["iterations"], default={"algorithm": "none"})["algorithm"],
        )


def leading(name: str, shape: Shape, of_side: Shape, in_front: str) -> Shape:
    """The axes of an array of this `shape` that come before those of its side, which may be flattened."""
    for last in of_side, (math.prod(of_side),):
        if shape[max(len(shape) - len(last), 0) :] == last:
            return shape[: len(shape) - len(last)]
    advice = ": move the other axes to the front with `np.moveaxis`" if shape[: len(of_side)] == of_side else ""
    raise ValueError(f"{name} has the shape {shape}; give {of_side}, {in_front}{advice}")


def checked_weights(weights: ArrayLike | None, shape: Shape) -> Reals | None:
    """One for each point of a side with this `shape`, flat. The native code looks at their values."""
    if weights is None:
        return None
    values = numbers("weights", weights, real=True)
    try:
        return np.array(values if values.shape == (math.prod(shape),) else np.broadcast_to(values, shape)).ravel()
    except ValueError:
        raise ValueError(
            f"weights has the shape {values.shape}; give {shape}, or a shape that broadcasts to that. All maps and all "
            "problems of a batch have the same weights"
        ) from None
