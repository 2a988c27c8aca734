"""SciPy's operators, but with a look at the input before SciPy converts it."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._arrays import Values


class Guarded(LinearOperator):  # type: ignore[misc]
    """Refuses masked values, which SciPy would unmask, and says which shape was expected."""

    def dot(self, x: Any) -> Any:
        """`op @ x`."""
        refuse_masks(x)
        count = self.shape[1]
        if isinstance(x, np.ndarray) and x.ndim > 0 and (x.shape[0] != count or x.ndim > 2):
            raise ValueError(f"the input has the shape {x.shape}; give ({count},) or ({count}, k)")
        return super().dot(x)

    def __rmatmul__(self, x: Any) -> Any:
        refuse_masks(x)
        return super().__rmatmul__(x)


class Mirrored(Guarded):
    """The transpose of an operator, conjugated or not."""

    def __init__(self, original: Guarded, *, conjugate: bool) -> None:
        self._original, self._conjugate = original, conjugate
        super().__init__(original.dtype, original.shape[::-1])

    def _matmat(self, u: Values) -> Any:
        multiply = self._original._rmatmat
        return multiply(u) if self._conjugate else multiply(np.conj(u)).conj()

    def _rmatmat(self, g: Values) -> Any:
        multiply = self._original._matmat
        return multiply(g) if self._conjugate else multiply(np.conj(g)).conj()

    def _matvec(self, u: Values) -> Any:
        return self._matmat(u.reshape(u.size, 1))

    def _rmatvec(self, g: Values) -> Any:
        return self._rmatmat(g.reshape(g.size, 1))


def refuse_masks(x: Any) -> None:
    if np.ma.is_masked(x):
        raise ValueError("the input has masked values; fill them")
