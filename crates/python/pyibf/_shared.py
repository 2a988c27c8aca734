"""What all operators across ranks have: products that every rank makes together."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import as_input, is_single, plain, result_type
from ._linear import Shaped, advice
from ._ranks import Ranks
from ._solve import Posed, Solution, checked_weights

if TYPE_CHECKING:
    from .mpi import Transform


class Collective:
    """One rank's part of an operator."""

    target_shape: tuple[int, ...]
    """The shape of this rank's share of a result of `apply`: that of the grid, if its targets are one."""
    source_shape: tuple[int, ...]
    """The same for its sources."""
    shape: tuple[int, int]
    """The number of this rank's targets and sources."""
    global_shape: tuple[int, int]
    """The same for all ranks together."""
    _ranks: Ranks
    _fine_tolerance: float | None
    # What messages call its product.
    _call: str
    # Keeps NumPy from taking `array @ op` for a product with an array of one object.
    __array_ufunc__ = None

    def _gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        raise NotImplementedError

    def _admit(self, rows: NDArray[Any]) -> None:
        """Refuses an input that the operator cannot take."""

    def _fill(self, rows: NDArray[Any], results: NDArray[Any]) -> None:
        raise NotImplementedError

    def _is_complex_anywhere(self, call: str, *arrays: Any) -> bool:
        own = self._ranks.together(call, lambda: any(map(np.iscomplexobj, arrays)))
        return any(self._ranks.comm.allgather(own))

    def _widened(self, values: NDArray[Any], is_complex_anywhere: bool) -> NDArray[Any]:
        """A real image is complex on all ranks if any of them gives complex values."""
        of_real, of_complex = (self._gives_real(adjoint=False, of_real=each) for each in (True, False))
        if is_complex_anywhere and of_real != of_complex:
            return values.astype(result_type(is_real=False, is_single=is_single(values)), copy=False)
        return values

    def apply(self, g: ArrayLike, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """`pyibf.Transform.apply`, for this rank's shares. Every rank gives a batch of the same size, in any dtype."""
        is_complex = self._is_complex_anywhere(self._call, g)

        def prepare() -> Shaped:
            product = Shaped(self, self._widened(as_input("the input", g), is_complex), out)
            self._admit(product.rows)
            return product

        product = self._ranks.together(self._call, prepare)
        self._ranks.together(self._call, lambda: self._fill(product.rows, product.results))
        return product.result()

    def __matmul__(self, vectors: ArrayLike) -> NDArray[Any]:
        is_complex = self._is_complex_anywhere(self._call, vectors)

        def prepare() -> tuple[NDArray[Any], NDArray[Any], int]:
            array, count = plain("the input", vectors, real=False), self.shape[1]
            if array.ndim not in (1, 2) or len(array) != count:
                raise ValueError(
                    f"the input has the shape {array.shape}; give this rank's share, ({count},) or ({count}, k)"
                    + advice(array.shape, count)
                )
            rows = self._widened(as_input("the input", np.atleast_2d(array.T)), is_complex)
            self._admit(rows)
            is_real = self._gives_real(adjoint=False, of_real=rows.dtype.kind != "c")
            return rows, np.empty((len(rows), self.shape[0]), result_type(is_real=is_real, is_single=False)), array.ndim

        rows, result, ndim = self._ranks.together(self._call, prepare)
        self._ranks.together(self._call, lambda: self._fill(rows, result))
        return result.reshape(-1) if ndim == 1 else result.T

    def __reduce__(self) -> NoReturn:
        raise TypeError("a transform across ranks cannot be pickled; build it again from its arguments")


class Invertible(Collective):
    """A transform across ranks, or its adjoint."""

    def _oriented(self) -> tuple["Transform", bool]:
        raise NotImplementedError

    def _gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        original, is_adjoint = self._oriented()
        return (original._is_real and adjoint == is_adjoint) or (original._is_real_image and of_real)

    def _admit(self, rows: NDArray[Any]) -> None:
        original, adjoint = self._oriented()
        if adjoint:
            original._require_real("the input", rows)

    def _fill(self, rows: NDArray[Any], results: NDArray[Any]) -> None:
        original, adjoint = self._oriented()
        original._native.multiply(adjoint, len(rows), rows, results)

    def solve(
        self,
        u: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        maps: ArrayLike | None = None,
        start: ArrayLike | None = None,
        preconditioner: Any = "auto",
        damping: float = 0.0,
        tol: float = 1e-6,
        max_iterations: int = 1000,
        early_stopping: bool = False,
        progress: Callable[[int, float], object] | None = None,
    ) -> Solution:
        """`pyibf.Transform.solve`, from this rank's share of u to its share of g. The residual is that of all ranks.

        The weights, the maps, the start and a preconditioner are for this rank's shares.
        """
        (original, adjoint), is_complex = self._oriented(), self._is_complex_anywhere("a solve", u, maps, start)

        def pose() -> Posed:
            posed = Posed(
                u,
                self.target_shape,
                self.source_shape,
                weights=weights,
                maps=maps,
                start=start,
                preconditioner=preconditioner,
                progress=progress,
                damping=damping,
                tol=tol,
                max_iterations=max_iterations,
                early_stopping=early_stopping,
                gives_real=lambda _: self._gives_real(adjoint=True, of_real=not is_complex),
            )
            if not adjoint:
                original._require_real("u", posed.data)
            return posed

        posed = self._ranks.together("a solve", pose)
        found = self._ranks.together("a solve", lambda: original._native.solve(adjoint, posed.data, posed.options))
        return posed.solution(found, keeps_shape=original._SOLVES_IN_SHAPE and posed.data.shape == self.target_shape)

    def normal(self, weights: ArrayLike | None = None) -> "Normal":
        """`pyibf.Transform.normal`, with the weights of this rank's targets. It is always the two products."""
        return Normal(self, weights)


class Adjoint(Invertible):
    """What `Transform.H` is."""

    _call = "an adjoint"

    def __init__(self, original: "Transform") -> None:
        self.H, self._ranks, self._fine_tolerance = original, original._ranks, original._fine_tolerance
        self.shape, self.global_shape = original.shape[::-1], original.global_shape[::-1]
        self.target_shape, self.source_shape = original.source_shape, original.target_shape

    def _oriented(self) -> tuple["Transform", bool]:
        return self.H, True


class Normal(Collective):
    """What `op.normal(weights)` returns: a Hermitian operator on the sources, with `apply` and `@` as for `op`."""

    error: float | None
    """Its relative error, as a bound or from measurements; None if the check was off."""
    is_convolution = False
    _call = "a product with a normal operator"

    def __init__(self, op: Invertible, weights: ArrayLike | None) -> None:
        self._op, self._ranks, self._fine_tolerance = op, op._ranks, op._fine_tolerance
        original, adjoint = op._oriented()
        given = self._ranks.together("a normal operator", lambda: checked_weights(weights, op.target_shape))
        self._native = self._ranks.together("a normal operator", lambda: original._native.normal(adjoint, given))
        self.error, self.target_shape, self.source_shape = self._native.error(), op.source_shape, op.source_shape
        self.shape, self.global_shape = (op.shape[1], op.shape[1]), (op.global_shape[1], op.global_shape[1])

    @property
    def H(self) -> "Normal":
        """Itself."""
        return self

    def _gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        return self._op._gives_real(adjoint=True, of_real=of_real)

    def _admit(self, rows: NDArray[Any]) -> None:
        self._op._admit(rows)

    def _fill(self, rows: NDArray[Any], results: NDArray[Any]) -> None:
        self._native.multiply(len(rows), rows, results)
