"""What a transform and its adjoint offer for inverse problems."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Reals
from ._linear import Guarded, Mirrored
from ._solve import Posed, Solution, checked_weights

if TYPE_CHECKING:
    from ._transform import Transform


class Invertible(Guarded):
    """A transform, or its adjoint."""

    def _oriented(self) -> tuple["Transform", bool]:
        """The transform, and whether this is its adjoint."""
        raise NotImplementedError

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
        """The g that minimises the sum over c of ‖√weights (K (maps[c] g) − u[c])‖², plus damping²‖g‖².

        It warns if the problem is so ill-conditioned that g is much less certain than `tol`. `op.H.solve` does the same
        for the adjoint.

        Parameters
        ----------
        u
            In the shape of the targets, or flat. With maps, an axis in front of that counts them. Any axes before are
            a batch of problems.
        weights
            How much each target counts: finite, and 0 or more.
        maps
            For each receiver, such as a coil, the factor by which it sees each source.
        start
            The g to begin with. Of many minima, the closest to it is found, unless a preconditioner was asked for.
        preconditioner
            An approximate inverse of the normal operator with its maps and damping: an operator, a matrix, a positive
            diagonal, or a function of an array on the sources. `"circulant"` or True is ours, for a Fourier transform
            from a grid. `"auto"` takes that where the damping leaves only one answer. None or False takes none.
        tol
            It stops when the true gradient has fallen to this share of that at g = 0. Rounding stops that at about
            1e-15, and a `tol` under this floor is a `ValueError`. If single precision stops it sooner, the operator is
            built again in double precision for this solve.
        max_iterations, early_stopping
            If the iterations run out first, that is a `RuntimeError`. With `early_stopping`, this and rounding return
            the last iterate instead.
        progress
            Called after each iteration with its number and that share of the gradient, from another thread. Raising
            cancels the solve.
        """
        original, adjoint = self._oriented()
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
            gives_real=lambda of_real: original._gives_real(adjoint=not adjoint, of_real=of_real),
        )
        if not adjoint:
            original._require_real("u", posed.data)
        keeps_shape = original._SOLVES_IN_SHAPE and posed.data.shape == self.target_shape
        return posed.solution(original._native.solve(adjoint, posed.data, posed.options), keeps_shape=keeps_shape)

    def normal(self, weights: ArrayLike | None = None) -> "Normal":
        """The operator `op.H @ diag(weights) @ op`, within the same tolerance, for a solver of your own.

        For a Fourier transform from a grid it is a convolution, wherever that is faster than the two products.
        The weights are as for `solve`.
        """
        return Normal(*self._oriented(), checked_weights(weights, self.target_shape))

    def density_weights(self) -> Reals:
        """A weight for each target that makes up for their density, so that `op.H.apply(weights * u)` is close to g.

        The kernel must be a Fourier transform whose sources lie on a grid.
        """
        original, adjoint = self._oriented()
        return original._native.density_weights(adjoint).reshape(self.target_shape)


# Pickles name this class.
class Adjoint(Invertible, Mirrored):
    """What `op.H` and `op.T` are for a transform."""

    _original: "Transform"

    def _oriented(self) -> tuple["Transform", bool]:
        if not self._conjugate and np.dtype(self.dtype).kind == "c":
            raise TypeError("`op.T` of a complex operator cannot be inverted here; use `op.H`, and conjugate the data")
        return self._original, True

    def _adjoint(self) -> Guarded:
        return self._original if self._conjugate else super()._adjoint()


class Normal(Guarded):
    """What `op.normal(weights)` returns: a Hermitian operator on the sources, with `apply` and `@` as for `op`."""

    error: float | None
    """Its relative error, as a bound or from measurements; None if the check was off."""
    is_convolution: bool
    """Whether it runs as padded FFTs, in a time that does not depend on the number of targets."""

    def __init__(self, original: "Transform", adjoint: bool, weights: Reals | None) -> None:
        self._arguments, self._native = (original, adjoint, weights), original._native.normal(adjoint, weights)
        self.error, self.is_convolution = self._native.error(), self._native.is_convolution()
        self.target_shape = self.source_shape = original.target_shape if adjoint else original.source_shape
        self._fine_tolerance, count = original._fine_tolerance, original.shape[not adjoint]
        super().__init__(np.float64 if self._gives_real(adjoint=False, of_real=True) else np.complex128, (count, count))

    def _gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        original, of_adjoint, _ = self._arguments
        return original._gives_real(adjoint=not of_adjoint, of_real=of_real)

    def _fill(self, rows: NDArray[Any], result: NDArray[Any], *, adjoint: bool) -> None:
        original, of_adjoint, _ = self._arguments
        if of_adjoint:
            original._require_real("the input", rows)
        self._native.multiply(rows, result)

    def _adjoint(self) -> Guarded:
        return self

    def __reduce__(self) -> tuple[type["Normal"], tuple[Any, ...]]:
        return Normal, self._arguments

    def __repr__(self) -> str:
        form = "a convolution" if self.is_convolution else "two products"
        return f"<pyibf.Normal {self.shape[0]} × {self.shape[1]}, {form}>"
