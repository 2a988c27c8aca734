"""SciPy's operators, but with a look at the input before SciPy converts it.

SciPy drops masks and units, and its rules for shapes change from version to version. So every product
with an array is done here, and only the algebra of operators is left to SciPy.
"""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.sparse.linalg import LinearOperator

from ._arrays import plain


class Guarded(LinearOperator):
    """An operator that checks its input, as does every operator that is made from it."""

    # Makes `array @ op` come to `__rmatmul__`.
    __array_ufunc__ = None

    def __init__(self, dtype: DTypeLike, shape: tuple[int, int]) -> None:
        # SciPy's stubs leave out the constructor that its manual tells subclasses to call.
        super().__init__(dtype, shape)  # type: ignore[call-arg]

    def _multiply(self, vectors: NDArray[Any], *, adjoint: bool) -> NDArray[Any]:
        """The product with a flat vector, which is flat, or with the columns of a matrix."""
        raise NotImplementedError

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

    def _adjoint(self) -> "Guarded":
        return Mirrored(self, conjugate=True)

    def _transpose(self) -> "Guarded":
        return Mirrored(self, conjugate=False)


# Pickles name this class and its two fields.
class Mirrored(Guarded):
    """The transpose of an operator, conjugated or not."""

    def __init__(self, original: Guarded, *, conjugate: bool) -> None:
        self._original, self._conjugate = original, conjugate
        super().__init__(original.dtype, original.shape[::-1])

    # What SciPy keeps in an operator changes between its versions, so it is made anew.
    def __getstate__(self) -> dict[str, Any]:
        return {"_original": self._original, "_conjugate": self._conjugate}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Mirrored.__init__(self, state["_original"], conjugate=state["_conjugate"])

    def _multiply(self, vectors: NDArray[Any], *, adjoint: bool) -> NDArray[Any]:
        if self._conjugate:
            return self._original._multiply(vectors, adjoint=not adjoint)
        return self._original._multiply(vectors.conj(), adjoint=not adjoint).conj()


class Composed(Guarded):
    """A sum, product, multiple or power, as SciPy has made it."""

    def __init__(self, composition: Any) -> None:
        self._composition = composition
        self.args = composition.args
        super().__init__(composition.dtype, composition.shape)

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
