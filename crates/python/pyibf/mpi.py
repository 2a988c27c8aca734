"""One transform across the ranks of an MPI communicator. It needs mpi4py."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Grid, Reals, points, sample
from ._imaging import sampling
from ._kernel import SAMPLE, Function, Pairs
from ._linear import require_real
from ._native import NativeDistributed, Prepared, PreparedChanges
from ._options import checked_options, compiled, named_numbers, natives
from ._ranks import Ranks
from ._shared import Adjoint, Invertible
from ._table import Table, name_of
from ._transform import Report, make_report, summary
from ._warn import warn

if TYPE_CHECKING:
    from typing_extensions import Self

__all__ = ["DelayAndSum", "Transform", "delay_and_sum"]

Share = Reals | list[Reals]


class Transform(Invertible):
    """The matrix of `pyibf.Transform` on the points of all ranks, of which each rank holds a part.

    `op.apply(my_g)` takes a value for each of this rank's sources, and gives one for each of its targets, and
    `op.H.apply(my_u)` is the adjoint. `op @ my_g` takes a flat vector, or a batch of the shape `(N, k)`.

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
    threads
        By default this rank's part of the machine's cores, or one while Python has to evaluate a function.
    memory_budget
        This rank's, in bytes. By default the ranks on a machine share 80% of what is available there.
    progress
        Called on this rank, and may differ between ranks, as may `threads` and `memory_budget`.
    phase, amplitude, tol, method, constants, tables, expected_applies, seed, check, single_precision, real
        As for `pyibf.Transform`, and the same on every rank. The method `mibf` does not run across ranks.
    """

    report: Report
    """The memory, the entries and the time in it are this rank's."""
    _call = "an apply"
    # What messages call the two parts of the kernel; None if it is given by its values.
    _names: tuple[str, str] | None = "phase", "amplitude"
    _SOLVES_IN_SHAPE = False

    def __init__(
        self,
        comm: Any,
        phase: str | Function,
        targets: ArrayLike | Grid,
        sources: ArrayLike | Grid,
        *,
        amplitude: str | Function | None = None,
        tol: float | None = None,
        method: str = "auto",
        threads: int | None = None,
        constants: Mapping[str, complex] | None = None,
        tables: Mapping[str, Table] | None = None,
        expected_applies: int | None = 1,
        memory_budget: float | None = None,
        progress: Callable[[str, float], object] | None = None,
        seed: int = 0,
        check: bool | None = None,
        single_precision: bool = True,
        real: bool = False,
    ) -> None:
        ranks = self._ranks = Ranks(comm)
        (x, some_x), (xi, some_xi) = _share(ranks, "targets", targets), _share(ranks, "sources", sources)

        def prepare() -> Prepared:
            pairs, given = Pairs.given(some_x, some_xi), {"tables": tables}
            traces = self._traces(pairs, given)
            parts, named = compiled(self._names, phase, amplitude, pairs, given["tables"])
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
                is_real=real,
            )
            options["threads"] = options["threads"] or (1 if any(map(callable, parts)) else ranks.own_cores())
            return Prepared(*parts, x, xi, options | {"progress": progress, "tables": named, "traces": traces})

        prepared = ranks.together("a build", prepare)
        self._adopt(ranks.together("a build", lambda: NativeDistributed(ranks, prepared)), x, xi)

    @staticmethod
    def from_kernel(
        comm: Any, kernel: str | Function, targets: ArrayLike | Grid, sources: ArrayLike | Grid, **options: Any
    ) -> "Transform":
        """`pyibf.Transform.from_kernel` across the ranks of `comm`, for this rank's shares of the points."""
        options.setdefault("expected_applies", None)
        if options.get("amplitude") is not None:
            raise TypeError("from_kernel takes no amplitude; multiply the kernel by it")
        transform: Transform = object.__new__(Transform)
        transform._names = None
        Transform.__init__(transform, comm, kernel, targets, sources, **options)
        return transform

    def _traces(self, pairs: Pairs, options: dict[str, Any]) -> dict[str, Any] | None:
        """How its input was sampled, if that is traces."""
        return None

    def _shape_of_sources(self, share: Share) -> tuple[int, ...]:
        return _shape(share)

    def _adopt(self, native: NativeDistributed, x: Share | None, xi: Share | None) -> None:
        self._native, self.report, self.global_shape = native, make_report(native.report()), native.totals()
        self._is_real, self._is_real_image, self._fine_tolerance = native.limits()
        if x is not None:
            self.target_shape = _shape(x)
        if xi is not None:
            self.source_shape = self._shape_of_sources(xi)
        self.shape = math.prod(self.target_shape), math.prod(self.source_shape)
        if (warning := native.warning()) is not None:
            self._ranks.together("a build", lambda: warn(warning))

    @property
    def H(self) -> Adjoint:
        """The conjugate transpose."""
        return Adjoint(self)

    @property
    def bytes_sent(self) -> int:
        """The bytes that this rank has sent to others so far, in the build and in every call since."""
        return self._native.bytes_sent()

    def replace(
        self,
        *,
        targets: ArrayLike | Grid | None = None,
        sources: ArrayLike | Grid | None = None,
        constants: Mapping[str, complex] | None = None,
        tables: Mapping[Any, Table] | None = None,
    ) -> "Self":
        """`pyibf.Transform.replace`, with this rank's shares of any other points. All ranks name the same arguments."""
        ranks, sides = self._ranks, {"targets": targets, "sources": sources}
        given = [name for name, side in sides.items() if side is not None]
        call = f"a replacement of the {' and the '.join(given)}" if given else "a replacement"
        ranks.together(call, lambda: None)
        x, xi = (None if side is None else _share(ranks, name, side)[0] for name, side in sides.items())

        def prepare() -> PreparedChanges:
            named = [(name_of(key, self._native.tables()), table) for key, table in natives(tables).items()]
            return PreparedChanges(x, xi, named_numbers(constants), named)

        changes, new = ranks.together(call, prepare), object.__new__(type(self))
        vars(new).update(vars(self))
        new._adopt(ranks.together(call, lambda: self._native.replace(changes)), x, xi)
        return new

    def _require_real(self, name: str, on_targets: NDArray[Any]) -> None:
        if self._is_real:
            require_real(name, on_targets)

    def _oriented(self) -> tuple["Transform", bool]:
        return self, False

    def __repr__(self) -> str:
        place = f"rank {self._ranks.rank} of {self._ranks.size}"
        return f"<pyibf.mpi.{type(self).__name__} {summary(self.global_shape, self.report)} on {place}>"


class DelayAndSum(Transform):
    """What `delay_and_sum` returns. A rank's targets are its pixels, and its sources the samples of its traces."""

    _names = "delay", "weight"
    _SOLVES_IN_SHAPE = True

    def __init__(
        self, sample: Callable[[Pairs, dict[str, Any]], dict[str, Any]], *arguments: Any, **options: Any
    ) -> None:
        self._sample = sample
        super().__init__(*arguments, **options)

    def _traces(self, pairs: Pairs, options: dict[str, Any]) -> dict[str, Any] | None:
        traces = self._sample(pairs, options)
        self._samples = len(traces["times"])
        return traces

    def _shape_of_sources(self, share: Share) -> tuple[int, ...]:
        return *_shape(share), self._samples


def delay_and_sum(
    comm: Any,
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
    """`pyibf.delay_and_sum` across the ranks of `comm`.

    Each rank gives its own pixels, and its own stations with their `start` and `carrier`. `op.apply(my_traces)` takes
    the traces of those stations, and gives the image at those pixels, from the traces of all ranks. The other arguments
    are the same on every rank, and `options` are those of `Transform`.
    """
    if "amplitude" in options:
        raise TypeError("delay_and_sum takes `weight` in place of `amplitude`")

    def sample(pairs: Pairs, given: dict[str, Any]) -> dict[str, Any]:
        return sampling(
            lambda: pairs,
            stations,
            times,
            given,
            band=band,
            start=start,
            carrier=carrier,
            analytic=analytic,
            highest_frequency=highest_frequency,
        )

    return DelayAndSum(sample, comm, delay, pixels, stations, amplitude=weight, **options)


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
