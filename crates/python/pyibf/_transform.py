"""The transform as a SciPy linear operator."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._arrays import Grid, points
from ._candidate import Candidate, candidate
from ._inverse import Adjoint, Invertible
from ._kernel import Function, Pairs
from ._linear import require_real
from ._native import Native
from ._options import MAX_THREADS, Compiled, checked_options, compiled, named_numbers, natives, whole
from ._recipe import Recipe, as_given, values_of
from ._solve import Solution as Solution  # Pickled solutions name this module.
from ._table import Table, name_of

if TYPE_CHECKING:
    from typing_extensions import Self


# Pickled reports name this module, so the class stays in it.
@dataclass(frozen=True, kw_only=True)
class Report:
    """What a build chose and found."""

    method: str
    """The one that runs, such as `fourier`; never `auto`."""
    tol: float | None
    """The tolerance asked for; None if an order was given instead."""
    error: float | None
    """The relative error; None if the check was off."""
    evidence: str | None = None
    """`bound` if that error was computed from the formula, and `measured` if it was measured against direct sums."""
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
    retries: tuple[str, ...] = field(default=(), repr=False)
    """A sentence for each time that the build did something again, such as after a failed check."""
    _explanation: str = field(default="", repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases measured every error.
        vars(self).update({"evidence": None if state["error"] is None else "measured"} | state)

    def explain(self) -> str:
        """A table of what each method estimated, or why it declined, and then a line for each retry."""
        return self._explanation


def make_report(facts: dict[str, Any]) -> Report:
    """From what the native code reports."""
    facts["candidates"] = tuple(candidate(*each) for each in facts["candidates"])
    facts["retries"] = tuple(facts["retries"])
    return Report(**facts)


class Transform(Invertible):
    """The matrix `amplitude(x, xi) * exp(2j * pi * phase(x, xi))`, with a row per target.

    `op.apply(g)` is the transform and `op.H.apply(u)` its adjoint, for arrays in the shape of their points, with any
    batch axes in front. `op @ g` takes a flat vector, or a batch of the shape `(N, k)`, as SciPy's solvers do.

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
        `auto` takes what should finish `expected_applies` applies first, the build included. `report.explain()`
        lists the others, such as `direct` and `fourier`.
    threads
        By default all, or one while Python has to evaluate a function.
    constants, tables
        Named values, and named `Table`s, for formulas. A function simply uses its own.
    memory_budget
        In bytes; by default 80% of what is available.
    progress
        Called with a stage and a fraction, from another thread. Raising cancels the build.
    seed
        That of all sampling.
    check
        By default the error is a bound where the formula gives one, and is measured against direct sums elsewhere.
        True always measures it. With False it is not found, and `tol` is only an aim.
    single_precision
        Whether float32 may be used where `tol` has room for it. From 4e-6 up, a Fourier or matrix-free operator
        then matches its adjoint only to about 1e-6. It has no effect on the dtype of a result.
    real
        Makes the operator `(K @ g).real`, as for an image of the sky. Its adjoint takes a real array.
    order, compress
        In place of `tol`, the paper's parameters: the interpolation nodes per axis, and the relative
        size under which singular values are dropped.
    singular_point, centre_half_width
        For the method `mibf`, which cuts the sources into square rings around a point where the phase is
        not smooth: that point, and the size of the square in the middle.
    """

    # What messages call the two parts of the kernel, and how traces were sampled if the input is traces.
    _NAMES = "phase", "amplitude"
    _traces: dict[str, Any] | None = None
    # Whether the solution for one shaped array of data is shaped too.
    _SOLVES_IN_SHAPE = False
    # False if the amplitude is the whole kernel.
    _has_phase = True
    # If a part is a function that could not be traced, or the input is traces: the parts as the native code has them,
    # and what builds the operator again.
    _parts: tuple[Compiled, ...] = ()
    _recipe: Recipe | None = None
    _derivative_of: "tuple[Self, str] | None" = None
    # The class of an operator whose input is traces, which `load` may find.
    _IMAGE: type["Transform"]

    def __init__(
        self,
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
        order: int | None = None,
        compress: float | None = None,
        singular_point: Sequence[float] | None = None,
        centre_half_width: float | None = None,
    ) -> None:
        x, xi = points("targets", targets), points("sources", sources)
        pairs = Pairs(x, xi)
        parts, named = compiled(self._NAMES if self._has_phase else None, phase, amplitude, pairs, tables)
        self._values = values_of(parts, pairs)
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
            order=order,
            compress=compress,
            singular_point=singular_point,
            centre_half_width=centre_half_width,
        )
        self._adopt(
            Native(*parts, x, xi, options | {"progress": progress, "tables": named, "traces": self._traces}),
            threads,
        )
        if self._traces is not None or any(map(callable, parts)):
            self._parts = parts
            given = (phase, amplitude) if self._has_phase else (None, phase)
            again = {
                "constants": dict(options["constants"]),
                "tables": {name: Table._around(each) for name, each in named},
            }
            self._recipe = Recipe(
                parts=tuple(part if isinstance(part, str) else own for part, own in zip(parts, given, strict=True)),
                # They are asked for when they are needed, so that they are held only once.
                points=(),
                options=options | again | (self._traces or {}),
                values=self._values,
            )

    @staticmethod
    def from_kernel(
        kernel: str | Function, targets: ArrayLike | Grid, sources: ArrayLike | Grid, **options: Any
    ) -> "Transform":
        """The matrix `kernel(x, xi)`, for a kernel that has no single phase, such as a Bessel or a Green's function.

        A formula or a traced function is read first. A Bessel function of a product, or a Legendre or Jacobi
        polynomial, takes the method `asymptotic`. A factor `exp(1j * ...)` becomes a phase, and a function of `x - xi`
        on two grids runs as a convolution. Anything else is factored from sampled entries by the method `skeleton`.
        It is summed directly if it has no low-rank blocks. If you give `expected_applies`, a formula is also weighed
        against the direct sum, and other Bessel functions against butterflies.

        Parameters
        ----------
        kernel
            A formula, or a function of `(x, xi)`, real or complex. Where a source is a target it must still have a
            finite value: define that with `where`.
        targets, sources, options
            As for `Transform`, such as `tol`, `threads`, `constants` and `memory_budget`.
        """
        options.setdefault("expected_applies", None)
        if options.get("amplitude") is not None:
            raise TypeError("from_kernel takes no amplitude; multiply the kernel by it")
        transform: Transform = object.__new__(Transform)
        transform._has_phase = False
        Transform.__init__(transform, kernel, targets, sources, **options)
        return transform

    @cached_property
    def report(self) -> Report:
        """What the build chose and found."""
        return make_report(self._native.report())

    @classmethod
    def _around(cls, native: Native, threads: int | None) -> "Self":
        transform = object.__new__(cls)
        transform._adopt(native, threads)
        return transform

    def _adopt(self, native: Native, threads: int | None, dtype: DTypeLike = np.complex128) -> None:
        self._native, self._threads = native, threads
        self.target_shape, self.source_shape = map(tuple, native.shapes())
        self._is_real, self._fine_tolerance = native.limits()
        super().__init__(dtype, (math.prod(self.target_shape), math.prod(self.source_shape)))

    def _gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        return self._is_real and not adjoint

    def _fill(self, rows: NDArray[Any], result: NDArray[Any], *, adjoint: bool) -> None:
        if adjoint:
            self._require_real("the input", rows)
        self._native.multiply(adjoint, rows, result)

    def _require_real(self, name: str, on_targets: NDArray[Any]) -> None:
        if self._is_real:
            require_real(name, on_targets)

    def _oriented(self) -> tuple["Transform", bool]:
        return self, False

    if TYPE_CHECKING:

        @property
        def H(self) -> Adjoint: ...

    def _adjoint(self) -> Adjoint:
        return Adjoint(self, conjugate=True)

    def _transpose(self) -> Adjoint:
        return Adjoint(self, conjugate=False)

    def replace(
        self,
        *,
        targets: ArrayLike | Grid | None = None,
        sources: ArrayLike | Grid | None = None,
        constants: Mapping[str, complex] | None = None,
        tables: Mapping[Any, Table] | None = None,
    ) -> "Self":
        """The same sum, with the same options and promise, on other points or with other constants or tables.

        It is faster than a new `Transform`, since it keeps all that still holds. This operator stays as it is.

        Parameters
        ----------
        targets, sources
            Any number of points, with as many coordinates as before.
        constants
            New values for some of the named constants of the formulas.
        tables
            A new `Table` for each of some names, or for each of some `Table`s that the operator calls.
        """
        if self._derivative_of is not None:
            original, variable = self._derivative_of
            replaced = original.replace(targets=targets, sources=sources, constants=constants, tables=tables)
            return replaced.derivative(variable)
        x = None if targets is None else points("targets", targets)
        xi = None if sources is None else points("sources", sources)
        changed = named_numbers(constants)
        named = [(name_of(key, self._native.tables()), table) for key, table in natives(tables).items()]
        new = self._around(self._native.replace(x, xi, changed, named), self._threads)
        if self._recipe is not None:
            options = dict(self._recipe.options)
            now_real = {f"{name}.imag" for name, _ in changed} & set(options["constants"])
            options["constants"] = options["constants"] | dict.fromkeys(now_real, 0.0) | dict(changed)
            options["tables"] = options["tables"] | {name: Table._around(table) for name, table in named}
            values = values_of(self._parts, Pairs(*new._native.points()))
            new._parts, new._recipe = self._parts, replace(self._recipe, options=options, values=values)
        return new

    def check(self) -> float:
        """Measures the relative error now, against direct sums on fresh samples. It takes a few applies."""
        return self._native.check()

    def derivative(self, variable: str) -> "Self":
        """The transform whose kernel is the derivative of this one's, to four times the tolerance.

        `variable` is a coordinate, such as `"x0"` or `"xi2"`, or the name of a constant. The kernel must be a formula
        or a traced function. `pyibf.torch` and `pyibf.jax` make gradients from these.
        """
        derivative = self._around(self._native.derivative(variable), self._threads)
        derivative._derivative_of = self, variable
        return derivative

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the operator, atomically, for `load`, the `ibf` command or Rust to read.

        A function that could not be traced can only be saved with the method `fourier`, `ibf`, `mibf` or `skeleton`.
        """
        self._native.save(os.fspath(path))

    def __reduce__(self) -> tuple[Callable[..., "Transform"], tuple[Any, ...]]:
        if self._derivative_of is not None:
            return Transform.derivative, self._derivative_of
        if self._recipe is None or not self._native.calls_back():
            return _from_bytes, (self._native.to_bytes(), self._threads)
        return _from_recipe, replace(self._recipe, points=as_given(self._native.points())).sealed()

    def __repr__(self) -> str:
        return f"<pyibf.{type(self).__name__} {summary(self.shape, self.report)}>"


def summary(shape: tuple[int, ...], report: Report) -> str:
    error = (
        "not checked" if report.error is None else f"error {'under ' * (report.evidence == 'bound')}{report.error:.1e}"
    )
    return f"{shape[0]} × {shape[1]}, {report.method}, {error}, {report.bytes / 1e6:.1f} MB"


def load(path: str | os.PathLike[str], *, threads: int | None = None) -> Transform:
    """Reads an operator that this release or an earlier one saved."""
    count = None if threads is None else whole("threads", threads, 1, MAX_THREADS)
    return _adopted(Native.load(os.fspath(path), count), threads)


# Pickles name these four functions, so they keep their names, their module and their arguments.
def _from_recipe(*sealed: Any) -> Transform:
    recipe = Recipe.opened(*sealed)
    (phase, amplitude), (targets, sources) = recipe.parts, recipe.points
    if phase is None and amplitude is not None:
        transform = Transform.from_kernel(amplitude, targets, sources, **recipe.options)
    else:
        transform = Transform(phase or "0", targets, sources, amplitude=amplitude, **recipe.options)
    recipe.require_same_values(transform._values)
    return transform


def _from_bytes(data: bytes, threads: int | None) -> Transform:
    return _adopted(Native.from_bytes(data, threads), threads)


def _from_arguments(arguments: tuple[Any, ...], options: dict[str, Any]) -> Transform:
    return Transform(*arguments, **options)


def _from_kernel(arguments: tuple[Any, ...], options: dict[str, Any]) -> Transform:
    return Transform.from_kernel(*arguments, **options)


def _adopted(native: Native, threads: int | None) -> Transform:
    return (Transform if native.findings() is None else Transform._IMAGE)._around(native, threads)
