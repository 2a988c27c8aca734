"""SciPy's operators, but with a look at the input before SciPy converts it.

SciPy drops masks and units, and its rules for shapes change from version to version. So every product
with an array is done here, and only the algebra of operators is left to SciPy.
"""

import math
import numbers
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy.sparse.linalg import LinearOperator

from ._arrays import as_input, is_single, plain, result_type
from ._warn import warn


class Guarded(LinearOperator):
    """An operator that checks its input, as does every operator that is made from it."""

    target_shape: tuple[int, ...]
    """The shape of a result of `apply`: that of the grid, if the targets are one."""
    source_shape: tuple[int, ...]
    """The same for its input, on the sources."""
    # The tolerance, if a result in single precision cannot hold it.
    _fine_tolerance: float | None = None
    # Makes `array @ op` come to `__rmatmul__`.
    __array_ufunc__ = None

    def __init__(self, dtype: DTypeLike, shape: tuple[int, int]) -> None:
        # SciPy's stubs leave out the constructor that its manual tells subclasses to call.
        super().__init__(dtype, shape)  # type: ignore[call-arg]

    def _multiply(self, vectors: NDArray[Any], *, adjoint: bool) -> NDArray[Any]:
        """The product with a flat vector, which is flat, or with the columns of a matrix."""
        rows = as_input("the input", np.atleast_2d(vectors.T))
        dtype = result_type(is_real=self._gives_real(adjoint=adjoint, of_real=rows.dtype.kind != "c"), is_single=False)
        result = np.empty((len(rows), self.shape[adjoint]), dtype)
        self._fill(rows, result, adjoint=adjoint)
        return result.reshape(-1) if vectors.ndim == 1 else result.T

    def _fill(self, rows: NDArray[Any], result: NDArray[Any], *, adjoint: bool) -> None:
        """Writes the product with each of `rows`. Both are in C order. A subclass has this or `_multiply`."""
        result[:] = self._multiply(rows.T.astype(np.result_type(rows, float)), adjoint=adjoint).T

    def _gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        """Whether a product is real, for vectors that are or are not."""
        return of_real and np.dtype(self.dtype).kind != "c"

    def apply(self, g: ArrayLike, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """The product with an array of the shape `source_shape`, which gives one of the shape `target_shape`.

        Parameters
        ----------
        g
            It may have any batch axes in front. complex64, float32 and int16 give a result in single precision. Like
            float64 and complex128 they are read as they are, and in C order they are not copied.
        out
            Receives the result, whose shape and dtype it must have. It must not overlap `g`.
        """
        product = Shaped(self, g, out)
        self._fill(product.rows, product.results, adjoint=False)
        return product.result()

    def _checked(self, x: Any, *, adjoint: bool, columns: int | None = None, flat: bool = True) -> Any:
        """The product with `x`: a matrix, perhaps of a fixed number of `columns`, or else a `flat` vector."""
        array = plain("the input", x, real=False)
        count = self.shape[0 if adjoint else 1]
        is_matrix = array.ndim == 2 and array.shape[0] == count and columns in (None, array.shape[1])
        if not is_matrix and not (flat and array.shape == (count,)):
            wanted = f"({count},) or " * flat + f"({count}, {columns or 'k'})"
            raise ValueError(f"the input has the shape {array.shape}; give {wanted}{advice(array.shape, count)}")
        product = self._multiply(array, adjoint=adjoint)
        return product.view(np.matrix) if isinstance(x, np.matrix) else product

    def matvec(self, x: Any) -> Any:
        """`op @ x` for one vector."""
        return self._checked(x, adjoint=False, columns=1)

    def rmatvec(self, x: Any) -> Any:
        """`op.H @ x` for one vector."""
        return self._checked(x, adjoint=True, columns=1)

    def matmat(self, X: Any) -> Any:
        """`op @ X` for the columns of a matrix."""
        return self._checked(X, adjoint=False, flat=False)

    def rmatmat(self, X: Any) -> Any:
        """`op.H @ X` for the columns of a matrix."""
        return self._checked(X, adjoint=True, flat=False)

    # PyLops and SciPy's own compositions call these directly.
    _matvec, _rmatvec, _matmat, _rmatmat = matvec, rmatvec, matmat, rmatmat

    def dot(self, x: Any) -> Any:
        """`op @ x` for a vector, a matrix, an operator or a number."""
        if isinstance(x, LinearOperator) or is_number(x):
            return Composed(super().dot(x))
        return np.asarray(self._checked(x, adjoint=False))

    def rdot(self, x: Any) -> Any:
        """`x @ op` for a vector, a matrix, an operator or a number."""
        if is_number(x):
            return self.dot(x)
        if isinstance(x, LinearOperator):
            return Composed(LinearOperator.dot(x, self))
        array, count = plain("the input", x, real=False), self.shape[0]
        if array.ndim not in (1, 2) or array.shape[-1] != count:
            raise ValueError(f"the input on the left has the shape {array.shape}; give ({count},) or (k, {count})")
        return self._transpose()._multiply(array.T, adjoint=False).T

    def __mul__(self, x: Any) -> Any:
        return self.dot(x)

    def __rmul__(self, x: Any) -> Any:
        return self.rdot(x)

    def __matmul__(self, x: Any) -> Any:
        return self.dot(no_scalar(x))

    def __rmatmul__(self, x: Any) -> Any:
        return self.rdot(no_scalar(x))

    def __truediv__(self, x: Any) -> Any:
        if not is_number(x):
            raise ValueError("an operator can only be divided by a number")
        return self.dot(np.divide(1.0, x))

    def __neg__(self) -> Any:
        return self.dot(-1)

    def __add__(self, x: Any) -> Any:
        return Composed(super().__add__(x)) if isinstance(x, LinearOperator) else NotImplemented

    def __pow__(self, p: Any) -> Any:
        return Composed(super().__pow__(p)) if is_number(p) else NotImplemented

    if TYPE_CHECKING:

        @property
        def H(self) -> "Guarded": ...

    def _adjoint(self) -> "Guarded":
        return Mirrored(self, conjugate=True)

    def _transpose(self) -> "Guarded":
        return Mirrored(self, conjugate=False)


class HasShapes(Protocol):
    """What a product in the shape of the points needs of an operator."""

    target_shape: tuple[int, ...]
    source_shape: tuple[int, ...]
    _fine_tolerance: float | None

    def _gives_real(self, *, adjoint: bool, of_real: bool) -> bool: ...


class Shaped:
    """The arguments of `apply`, as `rows` to read and `results` to fill."""

    def __init__(self, op: HasShapes, g: ArrayLike, out: NDArray[Any] | None) -> None:
        values = as_input("the input", g)
        batch = values.shape[: max(values.ndim - len(op.source_shape), 0)]
        if values.shape != (*batch, *op.source_shape):
            raise ValueError(
                f"the input has the shape {values.shape}; give {op.source_shape}, with any batch axes in front"
                + shaped_advice(values.shape, op.source_shape)
            )
        shape, dtype = (*batch, *op.target_shape), type_of_product(op, values, adjoint=False)
        if out is not None:
            require_fit(out, shape, dtype, g)
        fits = out is not None and out.flags.c_contiguous and out.flags.aligned
        self._out, self._result = out, out if out is not None and fits else np.empty(shape, dtype)
        self.rows = values.reshape(math.prod(batch), math.prod(op.source_shape))
        self.results = self._result.reshape(math.prod(batch), math.prod(op.target_shape))

    def result(self) -> NDArray[Any]:
        if self._out is None or self._out is self._result:
            return self._result
        self._out[...] = self._result
        return self._out


def type_of_product(op: HasShapes, values: NDArray[Any], *, adjoint: bool) -> np.dtype[Any]:
    """That of one which keeps the precision of `values`."""
    if is_single(values) and op._fine_tolerance is not None:
        warn(
            f"the input is {values.dtype}, so the result is in single precision, which cannot hold the tolerance "
            f"{op._fine_tolerance:g}; convert the input to double precision, or ask for 2e-7 or more"
        )
    is_real = op._gives_real(adjoint=adjoint, of_real=values.dtype.kind != "c")
    return result_type(is_real=is_real, is_single=is_single(values))


def require_real(name: str, on_targets: NDArray[Any]) -> None:
    """For an operator that is the real part of its sum. SciPy's solvers hold real values in complex arrays."""
    if on_targets.dtype.kind == "c" and on_targets.imag.any():
        raise TypeError(f"{name} is complex, but with real=True the values on the targets are real; pass `u.real`")


# What this version of SciPy keeps in any operator.
OF_SCIPY = vars(Guarded(float, (1, 1)))


# Pickles name this class and its two fields.
class Mirrored(Guarded):
    """The transpose of an operator, conjugated or not."""

    def __init__(self, original: Guarded, *, conjugate: bool) -> None:
        self._original, self._conjugate = original, conjugate
        self.target_shape, self.source_shape = original.source_shape, original.target_shape
        self._fine_tolerance = original._fine_tolerance
        # `torch.compile` cannot follow SciPy's constructor, and `op.H` is often written in a compiled function.
        for name, value in (OF_SCIPY | {"dtype": original.dtype, "shape": original.shape[::-1]}).items():
            setattr(self, name, value)

    # What SciPy keeps in an operator changes between its versions, so it is made anew.
    def __getstate__(self) -> dict[str, Any]:
        return {"_original": self._original, "_conjugate": self._conjugate}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Mirrored.__init__(self, state["_original"], conjugate=state["_conjugate"])

    def _multiply(self, vectors: NDArray[Any], *, adjoint: bool) -> NDArray[Any]:
        if self._conjugate:
            return self._original._multiply(vectors, adjoint=not adjoint)
        return self._original._multiply(vectors.conj(), adjoint=not adjoint).conj()

    def _fill(self, rows: NDArray[Any], result: NDArray[Any], *, adjoint: bool) -> None:
        self._original._fill(rows if self._conjugate else rows.conj(), result, adjoint=not adjoint)
        if not self._conjugate:
            np.conjugate(result, out=result)

    def _gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        return self._original._gives_real(adjoint=not adjoint, of_real=of_real)


@cache
def accept_states_of_older_scipy() -> None:
    """From version 1.18, SciPy fails on a pickle of its own operators that lacks the fields it has added since.

    The pickle of a composition names SciPy's classes, so only their `__setstate__` can fill those in.
    """
    operator: Any = LinearOperator
    if restore := getattr(operator, "__setstate__", None):
        fields = operator.__getstate__(Guarded(float, (1, 1)))
        operator.__setstate__ = lambda self, state: restore(self, fields | state)


class Composed(Guarded):
    """A sum, product, multiple or power, as SciPy has made it."""

    def __new__(cls, composition: Any = None) -> "Composed":
        # Pickle gives no argument, and restores the parts next.
        if composition is None:
            accept_states_of_older_scipy()
        return object.__new__(cls)

    def __init__(self, composition: Any) -> None:
        self._composition = composition
        self.args = composition.args
        super().__init__(composition.dtype, composition.shape)
        self._take_shapes()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # SciPy's newer versions restore something of their own.
        getattr(super(), "__setstate__", vars(self).update)(state)
        self._take_shapes()

    def _take_shapes(self) -> None:
        """Those of its first operator and of its last."""
        parts = [part for part in self.args if isinstance(part, LinearOperator)]
        self.target_shape = getattr(parts[0], "target_shape", self.shape[:1])
        self.source_shape = getattr(parts[-1], "source_shape", self.shape[1:])
        fine = [part._fine_tolerance for part in parts if isinstance(part, Guarded)]
        self._fine_tolerance = None if None in fine else max(filter(None, fine), default=None)

    def _multiply(self, vectors: NDArray[Any], *, adjoint: bool) -> NDArray[Any]:
        inner = self._composition
        # The other operators in it may take only flat vectors.
        if vectors.ndim == 1:
            return np.asarray(inner.rmatvec(vectors) if adjoint else inner.matvec(vectors))
        return np.asarray(inner.rmatmat(vectors) if adjoint else inner.matmat(vectors))


def is_number(x: Any) -> bool:
    return isinstance(x, numbers.Number | np.bool_)


def no_scalar(x: Any) -> Any:
    if is_number(x):
        raise ValueError("`@` takes no number; scale an operator with `*`")
    return x


def require_fit(out: Any, shape: tuple[int, ...], dtype: np.dtype[Any], given: Any) -> None:
    """Refuses an `out` that cannot take a result of this `shape` and `dtype`, for the input `given`."""
    if not isinstance(out, np.ndarray) or isinstance(out, np.matrix | np.ma.MaskedArray):
        raise TypeError(f"out is a {type(out).__name__}; give a plain NumPy array")
    if out.shape != shape:
        raise ValueError(f"out has the shape {out.shape}, but the result has the shape {shape}")
    if out.dtype != dtype:
        raise TypeError(f"out has the dtype {out.dtype}, but for this input the result has the dtype {dtype}")
    if not out.flags.writeable:
        raise ValueError("out is read-only; give an array that can be written")
    if hasattr(given, "__array__") and np.shares_memory(out, np.asarray(given)):
        raise ValueError("out overlaps the input; give the result an array of its own")


def shaped_advice(shape: tuple[int, ...], wanted: tuple[int, ...]) -> str:
    """How to give an array of this shape the `wanted` one, if that is plain to see."""
    if shape[: len(wanted)] == wanted:
        return ": move the batch axes to the front with `np.moveaxis`"
    if shape[-1:] == (math.prod(wanted),):
        return ": a flat vector goes with `@`, or reshape it"
    if shape[::-1][: len(wanted)] == wanted:
        return ": its axes are in the reverse order"
    return ""


def advice(shape: tuple[int, ...], count: int) -> str:
    """How to make an array of this shape an input for `count` points, if that is plain to see."""
    if len(shape) > 1 and math.prod(shape) == count:
        return ": flatten it with `.ravel()`"
    if len(shape) == 2 and shape[1] == count:
        return ": a batch has one vector per column, so transpose it with `.T`"
    if len(shape) > 2 and math.prod(shape[:-1]) == count:
        return f": flatten each image with `.reshape({count}, -1)`"
    if len(shape) > 2 and math.prod(shape[1:]) == count:
        return f": flatten each image into a column with `.reshape(-1, {count}).T`"
    return ""
