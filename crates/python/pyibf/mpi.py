"""One transform across the ranks of an MPI communicator. It needs mpi4py."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Grid, Reals, Values, numbers, points, sample
from ._kernel import SAMPLE, Function, Pairs
from ._linear import advice
from ._native import NativeDistributed, Prepared
from ._options import checked_options, compiled
from ._ranks import Ranks
from ._solve import Posed, Solution
from ._table import Table
from ._transform import Report, make_report, summary

__all__ = ["Transform"]

Share = Reals | list[Reals]


class _Solving:
    """A transform across ranks, or its adjoint."""

    target_shape: tuple[int, ...]
    """The shape that `op @ my_g` can be reshaped to: that of the grid, if this rank's targets are one."""
    source_shape: tuple[int, ...]
    """The same for its sources."""

    def _oriented(self) -> tuple["Transform", bool]:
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
        """`pyibf.Transform.solve`, from this rank's share of u to its share of g. The residual is that of all ranks.

        The weights, the maps, the start and a preconditioner are for this rank's shares.
        """
        original, adjoint = self._oriented()
        posed = original._ranks.together(
            "a solve",
            lambda: Posed(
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
            ),
        )
        return posed.solution(
            original._ranks.together("a solve", lambda: original._native.solve(adjoint, posed.data, posed.options))
        )


class Transform(_Solving):
    """The matrix of `pyibf.Transform` on the points of all ranks, of which each rank holds a part.

    `op @ my_g` takes a value for each of this rank's sources, and gives one for each of its targets; `op.H @ my_u`
    is the adjoint. A batch has the shape `(N, k)`, with the same k on every rank.

    Building, applying and solving are collective: every rank makes the same calls in the same order. If one fails
    on any rank, all raise the same exception. This is no SciPy operator, since SciPy's solvers would take their
    inner products over one rank alone; use `solve`.

    Parameters
    ----------
    comm
        A communicator of mpi4py.
    targets, sources
        This rank's share of each: an array of the shape `(N,)` or `(N, d)`, or a `Grid`. The points may be split in
        any way, and a share may be empty.
    method
        `auto` chooses between the other two.
    threads
        By default this rank's part of the machine's cores, or one while Python has to evaluate a function.
    memory_budget
        This rank's, in bytes. By default the ranks on a machine share 80% of what is available there.
    progress
        Called on this rank, and may differ between ranks, as may `threads` and `memory_budget`.
    phase, amplitude, tol, constants, tables, expected_applies, seed, check, single_precision
        As for `pyibf.Transform`, and the same on every rank.
    """

    report: Report
    """The memory and the time in it are this rank's."""
    shape: tuple[int, int]
    """The number of this rank's targets and sources."""
    global_shape: tuple[int, int]
    """The same for all ranks together."""
    # Keeps NumPy from taking `array @ op` for a product with an array of one object.
    __array_ufunc__ = None

    def __init__(
        self,
        comm: Any,
        phase: str | Function,
        targets: ArrayLike | Grid,
        sources: ArrayLike | Grid,
        *,
        amplitude: str | Function | None = None,
        tol: float | None = None,
        method: Literal["auto", "direct", "matrix-free"] = "auto",
        threads: int | None = None,
        constants: Mapping[str, complex] | None = None,
        tables: Mapping[str, Table] | None = None,
        expected_applies: int = 1,
        memory_budget: float | None = None,
        progress: Callable[[str, float], object] | None = None,
        seed: int = 0,
        check: bool = True,
        single_precision: bool = True,
    ) -> None:
        ranks = self._ranks = Ranks(comm)
        (x, some_x), (xi, some_xi) = _share(ranks, "targets", targets), _share(ranks, "sources", sources)

        def prepare() -> Prepared:
            parts, named = compiled(("phase", "amplitude"), phase, amplitude, Pairs.given(some_x, some_xi), tables)
            options = checked_options(
                constants=constants,
                tol=tol,
                method=method,
                threads=threads,
                expected_applies=expected_applies,
                memory_budget=memory_budget,
                seed=seed,
                check=check,
                single_precision=single_precision,
            )
            options["threads"] = options["threads"] or (1 if any(map(callable, parts)) else ranks.own_cores())
            return Prepared(*parts, x, xi, options | {"progress": progress, "tables": named, "traces": None})

        prepared = ranks.together("a build", prepare)
        self._native = ranks.together("a build", lambda: NativeDistributed(ranks, prepared))
        self.report, self.global_shape = make_report(self._native.report()), self._native.totals()
        self.target_shape, self.source_shape = _shape(x), _shape(xi)
        self.shape = math.prod(self.target_shape), math.prod(self.source_shape)

    @property
    def H(self) -> "_Adjoint":
        """The conjugate transpose."""
        return _Adjoint(self)

    @property
    def bytes_sent(self) -> int:
        """The bytes that this rank has sent to others so far, in the build and in every call since."""
        return self._native.bytes_sent()

    def __matmul__(self, vectors: ArrayLike) -> Values:
        return self._multiply(vectors, adjoint=False)

    def _multiply(self, vectors: ArrayLike, *, adjoint: bool) -> Values:
        def prepare() -> tuple[Values, Values, int]:
            array, count = numbers("the input", vectors, real=False), self.shape[not adjoint]
            if array.ndim not in (1, 2) or len(array) != count:
                raise ValueError(
                    f"the input has the shape {array.shape}; give this rank's share, ({count},) or ({count}, k)"
                    + advice(array.shape, count)
                )
            rows = np.ascontiguousarray(np.atleast_2d(array.T))
            return rows, np.empty((len(rows), self.shape[adjoint]), np.complex128), array.ndim

        call = "an adjoint" if adjoint else "an apply"
        rows, result, ndim = self._ranks.together(call, prepare)
        self._ranks.together(call, lambda: self._native.multiply(adjoint, rows, result))
        return result.reshape(-1) if ndim == 1 else result.T

    def _oriented(self) -> tuple["Transform", bool]:
        return self, False

    def __reduce__(self) -> NoReturn:
        raise TypeError("a transform across ranks cannot be pickled; build it again from its arguments")

    def __repr__(self) -> str:
        place = f"rank {self._ranks.rank} of {self._ranks.size}"
        return f"<pyibf.mpi.Transform {summary(self.global_shape, self.report)} on {place}>"


class _Adjoint(_Solving):
    """What `Transform.H` is."""

    __array_ufunc__ = None

    def __init__(self, original: Transform) -> None:
        self.H = original
        self.shape, self.global_shape = original.shape[::-1], original.global_shape[::-1]
        self.target_shape, self.source_shape = original.source_shape, original.target_shape

    def _oriented(self) -> tuple[Transform, bool]:
        return self.H, True

    def __matmul__(self, vectors: ArrayLike) -> Values:
        return self.H._multiply(vectors, adjoint=True)


def _shape(share: Share) -> tuple[int, ...]:
    return tuple(map(len, share)) if isinstance(share, list) else (len(share),)


def _share(ranks: Ranks, name: str, given: ArrayLike | Grid) -> tuple[Share, Reals]:
    """This rank's points, and a sample of those of all ranks, on which each confirms its trace of a function."""
    rng = np.random.default_rng(0)
    share = ranks.together("a build", lambda: points(name, given))
    own, is_empty = ranks.together("a build", lambda: sample(share, SAMPLE, rng)), math.prod(_shape(share)) == 0
    samples = [each for each in ranks.comm.allgather(None if is_empty else own) if each is not None]
    dims = sorted({len(each) for each in samples}) or [max(ranks.comm.allgather(len(own)))]
    if len(dims) > 1:
        raise ValueError(f"the {name} have {dims[0]} coordinates on some ranks and {dims[-1]} on others")
    # An empty share, such as `[]`, need not say how many coordinates its points would have.
    none = np.empty((0, dims[0]))
    return share if len(own) == dims[0] else none, sample(np.hstack([none.T, *samples]).T, SAMPLE, rng)
