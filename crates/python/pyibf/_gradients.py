"""What `pyibf.torch` and `pyibf.jax` share. It knows neither framework.

The *inputs* of a sum are its targets, its sources and its constants. Those that are arrays of the framework are its
*parameters*: they may change from call to call, and have gradients.
"""

import copy
import inspect
import math
import re
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ._arrays import Grid, Reals, as_input, dim, points, result_type
from ._kernel import Function, Pairs, agree, code_of, compile_part, evaluated, first_line
from ._linear import Composed, Guarded, Mirrored, is_number, type_of_product
from ._table import Table, nan_outside_tables
from ._trace import Symbol, Tables, trace
from ._transform import Transform

# The places of the points among the inputs, and the letters of their coordinates.
TARGETS, SOURCES = 0, 1
LETTERS = "x", "xi"

# For each operator of another library that has been tried, whether it is real.
ARE_REAL: weakref.WeakKeyDictionary[Any, bool] = weakref.WeakKeyDictionary()
# The latest operators of `transform`, each with what it has in common with the next step of the same fit. A large one
# is not kept, since it would outlive the fit.
RECENT: list[tuple[object, Transform]] = []
MOST_RECENT, LARGEST_RECENT_BYTES = 4, 128e6


class Family(Protocol):
    """Operators that depend on some parameters."""

    shape: tuple[int, int]
    shapes: tuple[tuple[int, ...], ...]
    """That of an array on the targets, and on the sources."""

    def gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        """Whether a product is real, for vectors that are or are not."""

    def __call__(self, parameters: Sequence[Reals], variable: str | None) -> Any:
        """The operator at these values, or its derivative by `variable`.

        The caches of JAX hold what can be called only weakly, so they do not keep an operator alive.
        """

    def variables(self, number: int) -> tuple[int | None, list[str]]:
        """The side of parameter `number`, if it is points, and the variable of each of its columns."""

    def table_size(self, variable: str | None) -> int | None:
        """The number of its values, if `variable` is a table."""


class Fixed:
    """One operator, without parameters."""

    def __init__(self, op: Any) -> None:
        if not all(hasattr(op, name) for name in ("shape", "H", "__matmul__")):
            raise TypeError(f"the operator must be one of pyibf, or a LinearOperator of SciPy, not {type(op).__name__}")
        self._op, self.shape = op, op.shape
        self.shapes: tuple[tuple[int, ...], ...] = (
            (op.target_shape, op.source_shape) if isinstance(op, Guarded) else tuple(zip(op.shape))
        )

    def take_parameters(self) -> list[Any]:
        return []

    def gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        if is_ours(self._op):
            return bool(self._op._gives_real(adjoint=adjoint, of_real=of_real))
        return of_real and self._is_real

    @cached_property
    def _is_real(self) -> bool:
        op = self._op
        if np.dtype(getattr(op, "dtype", complex)).kind == "c":
            return False
        # PyLops says float64 unless told otherwise, whatever its values. So the operator is tried, once if it can be.
        with suppress(KeyError, TypeError):
            return ARE_REAL[op]
        is_real = not np.iscomplexobj(op @ np.random.default_rng(0).standard_normal(op.shape[1]))
        with suppress(TypeError):
            ARE_REAL[op] = is_real
        return is_real

    def __call__(self, parameters: Sequence[Reals], variable: str | None) -> Any:
        return self._op

    def variables(self, number: int) -> tuple[int | None, list[str]]:
        raise IndexError(number)

    def table_size(self, variable: str | None) -> int | None:
        return None


def is_ours(op: Any) -> bool:
    """Whether no operator of another library is in it."""
    if isinstance(op, Mirrored):
        return is_ours(op._original)
    if isinstance(op, Composed):
        return all(is_number(part) or is_ours(part) for part in op.args)
    return isinstance(op, Guarded)


class Sum:
    """The transform of one call. It keeps the last operator, so that the gradient finds that of the value."""

    def __init__(
        self,
        parts: Mapping[str, str | Function | None],
        sides: tuple[Any, Any],
        constants: Mapping[str, Any] | None,
        options: Mapping[str, Any],
        is_parameter: Callable[[Any], bool],
    ) -> None:
        self._names = list(constants or {})
        inputs = [*sides, *(constants or {}).values()]
        self._places = [place for place, value in enumerate(inputs) if is_parameter(value)]
        self._parameters = [inputs[place] for place in self._places]
        # They are read again for the gradient, by when the caller may have changed its own.
        self._inputs: list[Any] = [None if is_parameter(value) else copy.deepcopy(value) for value in inputs]
        self._parts, self._options = {name: part for name, part in parts.items() if part is not None}, dict(options)
        self._last: tuple[list[Reals], Transform] | None = None

        for place in self._places:
            if place > SOURCES and inputs[place].ndim:
                raise ValueError(
                    f"the constant {self._names[place - 2]} has the shape {tuple(inputs[place].shape)}; give one number"
                )
        shapes = [
            size(name, side, is_parameter(side)) for name, side in zip(("targets", "sources"), sides, strict=True)
        ]
        self.shapes: tuple[tuple[int, ...], ...] = tuple(shape for shape, _ in shapes)
        self.shape, self._dims = (math.prod(self.shapes[0]), math.prod(self.shapes[1])), (shapes[0][1], shapes[1][1])
        self._tables: dict[str, Table] = dict(self._options.pop("tables", None) or {})
        self._texts = {name: self._formula(name, part) for name, part in self._parts.items()}
        used = re.findall(r"\w+", " ".join(self._texts.values()))
        for name in (self._names[place - 2] for place in self._places if place > SOURCES):
            if name not in used:
                raise ValueError(
                    f"the kernel does not use the constant {name}; a function must take it as an argument of that name"
                )
        if options.get("order") is not None:
            raise ValueError("derivatives need a tolerance; give `tol` in place of `order`")

    def take_parameters(self) -> list[Any]:
        """Those that it was made with. It then forgets them, since it may outlive the trace that they belong to."""
        parameters, self._parameters = self._parameters, []
        return parameters

    def gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        return bool(self._options.get("real")) and not adjoint

    def _formula(self, name: str, part: str | Function) -> str:
        if isinstance(part, str):
            return part
        tables: Tables = {name: table._native for name, table in self._tables.items()}
        try:
            text = trace(
                with_constants(part, self._tables | {name: Symbol(name) for name in self._names}), *self._dims, tables
            )
        except Exception as error:  # Whatever the function makes of symbols.
            raise untraceable(name, first_line(error)) from error
        self._tables = {name: Table._around(table) for name, table in tables.items()}
        return text

    def __call__(self, parameters: Sequence[Reals], variable: str | None) -> Transform:
        last = self._last
        if last is None or not all(map(np.array_equal, last[0], parameters)):
            last = self._last = [np.array(each) for each in parameters], self._build(parameters)
        return last[1] if variable is None else last[1].derivative(variable)

    def _build(self, parameters: Sequence[Reals]) -> Transform:
        targets, sources, constants = self._inputs_at(parameters)
        # A new operator would report its progress, and one that replaces another does not.
        fit = self._fit() if self._options.get("progress") is None else object()
        earlier = next((op for known, op in list(RECENT) if known == fit), None)
        if earlier is not None:
            op = earlier.replace(targets=targets, sources=sources, constants=constants)
        else:
            self._confirm_all(targets, sources, constants)
            phase, amplitude = self._texts["phase"], self._texts.get("amplitude")
            op = Transform(
                phase, targets, sources, amplitude=amplitude, constants=constants, tables=self._tables, **self._options
            )
        others = [entry for entry in RECENT if entry[0] != fit]
        RECENT[:] = [(fit, op), *others][:MOST_RECENT] if op.report.bytes <= LARGEST_RECENT_BYTES else others
        return op

    def _inputs_at(self, parameters: Sequence[Reals]) -> tuple[Any, Any, dict[str, Any]]:
        """The targets, the sources and the constants."""
        given: dict[int, Any] = dict(zip(self._places, parameters, strict=True))
        targets, sources, *values = (given.get(place, value) for place, value in enumerate(self._inputs))
        return targets, sources, dict(zip(self._names, values, strict=True))

    def _confirm_all(self, targets: Any, sources: Any, constants: dict[str, Any]) -> None:
        pairs = Pairs(points("targets", targets), points("sources", sources))
        for name in self._parts:
            self._confirm(name, pairs, {constant: float(value) for constant, value in constants.items()})

    def is_traced_as(self, other: "Sum") -> bool:
        """Whether the two have the same formulas."""
        return self._texts == other._texts

    def _fit(self) -> object:
        """All but the points and the values of the constants."""
        codes = [part if isinstance(part, str) else code_of(part) or object() for part in self._parts.values()]
        tables = {name: table._native for name, table in self._tables.items()}
        return self._texts, codes, self._names, self._dims, tables, repr(self._options)

    def _confirm(self, name: str, pairs: Pairs, constants: dict[str, float]) -> None:
        """A function was traced before any value was known. That must agree with its confirmed trace at these."""
        part, tables = self._parts[name], {key: table._native for key, table in self._tables.items()}
        if isinstance(part, str):
            return
        with nan_outside_tables():
            confirmed = compile_part(name, with_constants(part, self._tables | constants), pairs, tables)
        x, xi = pairs.drawn()
        values = partial(evaluated, x=x, xi=xi, tables=tables, constants=constants, is_real=name in ("phase", "delay"))
        if not isinstance(confirmed, str) or not agree(values(self._texts[name]), values(confirmed)):
            raise untraceable(name, "its trace gives other values")

    def variables(self, number: int) -> tuple[int | None, list[str]]:
        place = self._places[number]
        if place > SOURCES:
            return None, [self._names[place - 2]]
        return place, [f"{LETTERS[place]}{axis}" for axis in range(self._dims[place])]

    def table_size(self, variable: str | None) -> int | None:
        return None


def size(name: str, side: Any, is_parameter: bool) -> tuple[tuple[int, ...], int]:
    """The shape of an array on the points, and the number of their coordinates."""
    # Of a parameter, only the shape may be known.
    given = points(name, np.empty(side.shape) if is_parameter else side)
    return side.shape if isinstance(side, Grid) else (len(given),), dim(given)


def with_constants(function: Function, constants: Mapping[str, Any]) -> Function:
    """`function` with those of the `constants` that it names as arguments."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # Built-in functions may have no signature.
        return function
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    names = constants if takes_all else [parameter.name for parameter in parameters[2:] if parameter.name in constants]
    return partial(function, **{name: constants[name] for name in names})


def untraceable(name: str, reason: str) -> TypeError:
    return TypeError(
        f"the {name} cannot be traced ({reason}), so it has no derivatives. Write it with NumPy's functions or as a "
        "formula, and pass what is to be learnt in `constants`, as further arguments of the function. To "
        "differentiate in g alone, use `apply` on a pyibf.Transform"
    )


def with_columns(family: Family, g: Any, shaped: bool | None, multiply: Callable[[Any], Any]) -> Any:
    """Lets `multiply` take `g` as the columns of a matrix, and gives the product the layout of `g`."""
    shape, (target_shape, source_shape) = tuple(g.shape), family.shapes
    batch = shape[: max(len(shape) - len(source_shape), 0)]
    if not shaped and len(shape) in (1, 2) and shape[0] == family.shape[1]:
        return multiply(g[:, None])[:, 0] if len(shape) == 1 else multiply(g)
    if shaped is not False and shape == (*batch, *source_shape):
        return multiply(g.reshape(math.prod(batch), family.shape[1]).T).T.reshape(*batch, *target_shape)
    layouts = [f"({family.shape[1]},) or ({family.shape[1]}, k)", f"{source_shape} with any batch axes in front"]
    raise ValueError(f"g has the shape {shape}; give {', or '.join(layouts) if shaped is None else layouts[shaped]}")


def layout(
    family: Family, variable: str | None, adjoint: bool, *, of_real: bool, is_single: bool
) -> tuple[int, np.dtype[Any]]:
    """The number of rows of a `product`, and its dtype."""
    of_table = family.table_size(variable)
    is_real = of_table is not None or family.gives_real(adjoint=adjoint, of_real=of_real)
    return of_table or family.shape[adjoint], result_type(is_real=is_real, is_single=is_single)


def product(
    family: Family, variable: str | None, adjoint: bool, vectors: NDArray[Any], parameters: Sequence[NDArray[Any]]
) -> NDArray[Any]:
    """The product with the columns of `vectors`, whose earlier axes, if any, are those of `vmap`.

    The parameters have as many such axes. One of length 1 holds for all. If the variable is a table, a column holds `v`
    and then `g`, and gives the gradient of `Re ⟨v, K g⟩`.
    """
    if vectors.ndim > 2 and any(len(each) != 1 for each in parameters):
        count = max(len(each) for each in (vectors, *parameters))
        slices = [[each[index % len(each)] for each in (vectors, *parameters)] for index in range(count)]
        return np.stack([product(family, variable, adjoint, each[0], each[1:]) for each in slices])
    if vectors.ndim > 2:
        # They share an operator, so they join its batch.
        columns = np.moveaxis(vectors, 0, -1)
        joined = columns.reshape(*columns.shape[:-2], columns.shape[-2] * len(vectors))
        result = product(family, variable, adjoint, joined, [each[0] for each in parameters])
        return np.moveaxis(result.reshape(*result.shape[:-1], *columns.shape[-2:]), -1, 0)
    if (size := family.table_size(variable)) is not None:
        op, (v, g) = family(parameters, None), np.split(vectors.T, [family.shape[0]], axis=1)
        pairs = zip(g.reshape(-1, *op.source_shape), v.reshape(-1, *op.target_shape), strict=True)
        slopes = np.array([op.table_gradient(variable, *pair) for pair in pairs], vectors.real.dtype)
        return slopes.reshape(len(v), size).T
    op = family(parameters, variable)
    if is_ours(op):
        rows = as_input("the input", vectors.T)
        result = np.empty((len(rows), op.shape[adjoint]), type_of_product(op, rows, adjoint=adjoint))
        op._fill(rows, result, adjoint=adjoint)
        # A weight that could have been complex may be real at these values.
        is_real = family.gives_real(adjoint=adjoint, of_real=np.isrealobj(vectors))
        return result.T if is_real else result.T.astype(np.result_type(result, np.complex64), copy=False)
    # Another's operator may take a column for something else than a vector, as `np.fft.fft` does.
    applied, is_real = op.H if adjoint else op, family.gives_real(adjoint=adjoint, of_real=np.isrealobj(vectors))
    products = [np.asarray(applied @ np.array(column, float if is_real else complex)).ravel() for column in vectors.T]
    result = np.array(products).reshape(vectors.shape[1], op.shape[adjoint]).T
    if is_real and np.iscomplexobj(result):
        raise TypeError("the operator has a real dtype, but gave a complex product; give it the dtype complex128")
    return result.astype(vectors.dtype if is_real else np.result_type(vectors, np.complex64))


def gradient(
    family: Family, number: int, multiply: Callable[[str, bool, Any], Any], join: Callable[[Any], Any], v: Any, g: Any
) -> list[Any]:
    """The derivative of `Re ⟨v, K g⟩` by each column of parameter `number`, in the arrays of either framework.

    `multiply(variable, adjoint, vectors)` applies a derivative of K, and `join` concatenates.
    """
    side, variables = family.variables(number)
    if family.table_size(variables[0]) is not None:
        return [multiply(variables[0], False, join([v, g])).sum(1)]
    if side == SOURCES:
        # A station has a row for each sample of its trace.
        count = family.shapes[SOURCES][0]
        rows = (count, family.shape[1] // max(count, 1) * g.shape[1])
        return [(multiply(variable, True, v).conj() * g).real.reshape(rows).sum(1) for variable in variables]
    by_target = [(v.conj() * multiply(variable, False, g)).real.sum(1) for variable in variables]
    return by_target if side == TARGETS else [each.sum() for each in by_target]


def tangent(
    family: Family, number: int, adjoint: bool, multiply: Callable[[str, Any], Any], vectors: Any, change: Any
) -> Any:
    """How the product of K, or its `adjoint`, with `vectors` changes with a `change` of parameter `number`.

    `multiply(variable, vectors)` is that product for a derivative of K.
    """
    side, variables = family.variables(number)
    if side is None:
        return change * multiply(variables[0], vectors)

    def scaled(rows: Any, factors: Any) -> Any:
        # A station has a row for each sample of its trace.
        of_points = rows.reshape(len(factors), len(rows) // max(len(factors), 1), rows.shape[1])
        return (factors[:, None, None] * of_points).reshape(rows.shape)

    changes, is_written = change.reshape(-1, len(variables)), (side == SOURCES) == adjoint
    terms = [
        scaled(multiply(variable, vectors), changes[:, axis])
        if is_written
        else multiply(variable, scaled(vectors, changes[:, axis]))
        for axis, variable in enumerate(variables)
    ]
    return sum(terms[1:], terms[0])


def no_second_derivatives(family: Family, variable: str | None) -> NotImplementedError:
    of_what = "the points or the constants" if family.table_size(variable) is None else "the values of a table"
    return NotImplementedError(f"pyibf has no second derivatives in {of_what}")


def no_tangent_of_a_table() -> NotImplementedError:
    return NotImplementedError("pyibf differentiates by the values of a table only in reverse mode")
