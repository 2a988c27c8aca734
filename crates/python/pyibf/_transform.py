"""The transform as a SciPy linear operator."""

import math
import operator
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Grid, Values, numbers, points, sample
from ._candidate import Candidate, candidate
from ._kernel import SAMPLE, Batched, Function, compile_part
from ._linear import Guarded
from ._native import Native
from ._table import Table, nan_outside_tables

MAX_THREADS = 1024


# Pickled reports name this module, so the class stays in it.
@dataclass(frozen=True, kw_only=True)
class Report:
    """What a build chose and measured."""

    method: str
    """`direct`, `fourier`, `delay`, `matrix-free`, `ibf`, `mibf` or `skeleton`."""
    tol: float | None
    """The tolerance asked for; None if an order was given instead."""
    error: float | None
    """The relative error measured against direct sums; None if the check was off."""
    floor: float
    """The relative error that rounding the phase alone causes."""
    direct_share: float
    """The share of all pairs that is summed directly."""
    entries: int
    """The entries stored."""
    bytes: int
    """The memory held; an estimate unless factors are stored."""
    build_seconds: float
    """The time of the build, or of loading."""
    phase: str | None
    """The formula, given or traced, unless factors are stored."""
    schedule: str | None = field(repr=False)
    """The levels of a matrix-free operator as a table, or what the method `fourier` or `delay` runs."""
    direct_reason: str | None = None
    """Why most of the direct pairs are summed directly."""
    candidates: tuple[Candidate, ...] = field(default=(), repr=False)
    """How each method fared."""
    _explanation: str = field(default="", repr=False)

    def explain(self) -> str:
        """A table of what each method estimated, or why it declined."""
        return self._explanation


@dataclass(frozen=True, kw_only=True)
class Solution:
    """What `Transform.solve` found."""

    values: Values
    """g, one value per source."""
    iterations: int
    """Each took one apply and one adjoint."""
    residual: float
    """‖Kg − u‖ / ‖u‖."""
    converged: bool
    """False only with early stopping."""


class Transform(Guarded):
    """The matrix `amplitude(x, xi) * exp(2j * pi * phase(x, xi))`, with a row per target.

    Use `op @ g` for the transform and `op.H @ u` for its adjoint; a batch has the shape `(N, k)`.

    Parameters
    ----------
    phase, amplitude
        A formula, or a function of `(x, xi)` in which `x[0]` is the first coordinate. The phase is
        real and in turns. A function is traced into a formula if it can be.
    targets, sources
        Arrays of the shape `(N,)` or `(N, d)`, or a `Grid`. They are copied.
    tol
        The relative error allowed for a Gaussian input; 1e-6 unless an order is given.
    method
        `auto` takes what should finish `expected_applies` applies first, the build included.
    threads
        By default all, or one while Python has to evaluate a function.
    constants, tables
        Named values, and named `Table`s, for formulas. A function simply uses its own.
    memory_budget
        In bytes; by default 80% of what is available.
    progress
        Called with a stage and a fraction, from another thread. Raising cancels the build.
    seed, check
        The seed of all sampling, and whether the finished operator is checked.
    single_precision
        Whether float32 may be used where `tol` has room for it. From 4e-6 up, a Fourier or matrix-free operator
        then matches its adjoint only to about 1e-6. Results are complex128 either way.
    order, compress
        In place of `tol`, the paper's parameters: the interpolation nodes per axis, and the relative
        size under which singular values are dropped.
    singular_point, centre_half_width
        For the method `mibf`, which cuts the sources into square rings around a point where the phase is
        not smooth: that point, and the size of the square in the middle.
    """

    report: Report
    target_shape: tuple[int, ...]
    """The shape that `op @ g` can be reshaped to: that of the grid, if the targets are one."""
    source_shape: tuple[int, ...]
    """The same for the sources."""
    # What messages call the two parts of the kernel, and how traces were sampled if the input is traces.
    _NAMES = "phase", "amplitude"
    _traces: tuple[Any, ...] | None = None
    # False if the amplitude is the whole kernel.
    _has_phase = True
    # For an operator that no file can hold, what builds it again.
    _arguments: tuple[tuple[Any, ...], dict[str, Any]] | None = None

    def __init__(
        self,
        phase: str | Function,
        targets: ArrayLike | Grid,
        sources: ArrayLike | Grid,
        *,
        amplitude: str | Function | None = None,
        tol: float | None = None,
        method: Literal["auto", "direct", "fourier", "delay", "matrix-free", "ibf", "mibf", "skeleton"] = "auto",
        threads: int | None = None,
        constants: Mapping[str, float] | None = None,
        tables: Mapping[str, Table] | None = None,
        expected_applies: int = 1,
        memory_budget: float | None = None,
        progress: Callable[[str, float], object] | None = None,
        seed: int = 0,
        check: bool = True,
        single_precision: bool = True,
        order: int | None = None,
        compress: float | None = None,
        singular_point: Sequence[float] | None = None,
        centre_half_width: float | None = None,
    ) -> None:
        x, xi, rng = points("targets", targets), points("sources", sources), np.random.default_rng(0)
        pairs = sample(x, SAMPLE, rng), sample(xi, SAMPLE, rng)
        if not all(isinstance(table, Table) for table in (tables or {}).values()):
            raise TypeError("tables must map each name to a pyibf.Table")
        named = {name: table._native for name, table in (tables or {}).items()}
        with nan_outside_tables():
            if self._has_phase:
                parts: tuple[str | Batched | None, str | Batched | None] = (
                    compile_part(self._NAMES[0], phase, *pairs, named),
                    None if amplitude is None else compile_part(self._NAMES[1], amplitude, *pairs, named),
                )
            else:
                parts = None, compile_part("kernel", phase, *pairs, named)
        calls_back = any(callable(part) for part in parts)
        if memory_budget is not None and not memory_budget > 0:
            raise ValueError(f"memory_budget is {memory_budget}; give a number of bytes above 0")
        centre = None if singular_point is None else numbers("singular_point", singular_point, real=True)
        options = {
            "constants": [(name, real(name, value)) for name, value in (constants or {}).items()],
            "tol": real("tol", tol),
            "method": str(method),
            "threads": None if threads is None else whole("threads", threads, 1, MAX_THREADS),
            "expected_applies": whole("expected_applies", expected_applies),
            "memory_budget": None if memory_budget is None else int(min(memory_budget, 2**63)),
            "seed": whole("seed", seed),
            "check": bool(check),
            "single_precision": bool(single_precision),
            "order": None if order is None else whole("order", order),
            "compress": real("compress", compress),
            "singular_point": None if centre is None else centre.ravel().tolist(),
            "centre_half_width": real("centre_half_width", centre_half_width),
        }
        self._adopt(
            Native(
                *parts, x, xi, options | {"progress": progress, "tables": list(named.items()), "traces": self._traces}
            ),
            threads,
        )
        if calls_back and self.report.method in ("direct", "delay", "matrix-free"):
            copies = [Grid(*side) if isinstance(side, list) else side.copy() for side in (x, xi)]
            again = {"amplitude": amplitude, "constants": dict(constants or {}), "tables": dict(tables or {})}
            self._arguments = (phase, *copies), options | again

    @staticmethod
    def from_kernel(
        kernel: str | Function, targets: ArrayLike | Grid, sources: ArrayLike | Grid, **options: Any
    ) -> "Transform":
        """The matrix `kernel(x, xi)`, for a kernel that has no single phase, such as a Bessel or a Green's function.

        It is factored from sampled entries by the method `skeleton`. If it has no low-rank blocks it is summed
        directly, and `report.direct_reason` says so.

        Parameters
        ----------
        kernel
            A formula, or a function of `(x, xi)`, real or complex. Where a source is a target it must still have a
            finite value: define that with `where`.
        targets, sources, options
            As for `Transform`, such as `tol`, `threads`, `constants` and `memory_budget`.
        """
        if options.get("amplitude") is not None:
            raise TypeError("from_kernel takes no amplitude; multiply the kernel by it")
        transform: Transform = object.__new__(Transform)
        transform._has_phase = False
        Transform.__init__(transform, kernel, targets, sources, **options)
        return transform

    def _adopt(self, native: Native, threads: int | None) -> None:
        self._native, self._threads = native, threads
        facts = native.report()
        facts["candidates"] = tuple(candidate(*each) for each in facts["candidates"])
        self.report = Report(**facts)
        self.target_shape, self.source_shape = map(tuple, native.shapes())
        super().__init__(np.complex128, (math.prod(self.target_shape), math.prod(self.source_shape)))

    def _multiply(self, vectors: NDArray[Any], *, adjoint: bool) -> Values:
        rows = numbers("the input", np.atleast_2d(vectors.T), real=False)
        result = np.empty((len(rows), self.shape[adjoint]), np.complex128)
        self._native.multiply(adjoint, rows, result)
        return result.reshape(-1) if vectors.ndim == 1 else result.T

    def solve(
        self,
        u: ArrayLike,
        *,
        damping: float = 0.0,
        tol: float = 1e-6,
        max_iterations: int = 1000,
        early_stopping: bool = False,
    ) -> Solution:
        """The g that minimises ‖Kg − u‖² + damping²‖g‖², by LSMR.

        It stops when the true gradient has fallen to `tol` of its first value. Rounding stops that at about
        1e-15, or 1e-6 for an operator in single precision, and a `tol` under this floor is a `ValueError`.
        If the iterations run out first, that is a `RuntimeError`. With `early_stopping`, both return the last
        iterate instead.
        """
        data = numbers("u", u, real=False)
        if data.shape not in ((self.shape[0],), self.target_shape):
            raise ValueError(f"u has the shape {data.shape}; give one value per target, {self.target_shape}")
        options = damping, tol, whole("max_iterations", max_iterations), early_stopping
        values, iterations, residual, converged = self._native.solve(data.ravel(), options)
        return Solution(values=values, iterations=iterations, residual=residual, converged=converged)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the operator, atomically, for `load`, the `ibf` command or Rust to read.

        A function that could not be traced can only be saved with the method `fourier`, `ibf`, `mibf` or `skeleton`.
        """
        self._native.save(os.fspath(path))

    def __reduce__(self) -> tuple[Callable[..., "Transform"], tuple[Any, ...]]:
        if self._arguments is None:
            return _from_bytes, (self._native.to_bytes(), self._threads)
        return _from_arguments if self._has_phase else _from_kernel, self._arguments

    def __repr__(self) -> str:
        report = self.report
        error = "not checked" if report.error is None else f"error {report.error:.1e}"
        shape, megabytes = self.shape, report.bytes / 1e6
        return f"<pyibf.Transform {shape[0]} × {shape[1]}, {report.method}, {error}, {megabytes:.1f} MB>"


def load(path: str | os.PathLike[str], *, threads: int | None = None) -> Transform:
    """Reads an operator that this release or an earlier one saved."""
    count = 0 if threads is None else whole("threads", threads, 1, MAX_THREADS)
    return _adopted(Native.load(os.fspath(path), count), threads)


# Pickles name these three functions, so they keep their names, their module and their arguments.
def _from_bytes(data: bytes, threads: int | None) -> Transform:
    return _adopted(Native.from_bytes(data, threads or 0), threads)


def _from_arguments(arguments: tuple[Any, ...], options: dict[str, Any]) -> Transform:
    return Transform(*arguments, **options)


def _from_kernel(arguments: tuple[Any, ...], options: dict[str, Any]) -> Transform:
    return Transform.from_kernel(*arguments, **options)


def _adopted(native: Native, threads: int | None) -> Transform:
    transform: Transform = object.__new__(Transform)
    transform._adopt(native, threads)
    return transform


def whole(name: str, value: int, least: int = 0, most: int = 2**64 - 1) -> int:
    if not hasattr(value, "__index__") or not least <= operator.index(value) <= most:
        allowed = f"from {least} to {most}" if most <= MAX_THREADS else f"of {least} or more"
        raise ValueError(f"{name} is {value!r}; give a whole number {allowed}")
    return operator.index(value)


def real(name: str, value: float | None) -> float | None:
    return None if value is None else float(numbers(name, value, real=True).item())
