"""Turns a Python function into a formula, by calling it with symbols in place of numbers."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial, reduce
from numbers import Complex, Real
from typing import Any, NoReturn

import numpy as np

from ._native import NativeTable
from ._scipy import with_stand_in

MAX_LENGTH = 65_536
SUM, PRODUCT, ATOM = range(3)

Tables = dict[str, NativeTable]
# The tables that the function being traced has called so far, by their names in its formula.
TABLES: ContextVar[Tables] = ContextVar("tables")

# NumPy's name for each function that a formula has under the same name.
SAME = (
    "sqrt cbrt sign floor ceil exp expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan "
    "sinh cosh tanh arcsinh arccosh arctanh arctan2 hypot copysign"
)
TEMPLATES = {name: f"{name}({', '.join(['{}'] * getattr(np, name).nin)})" for name in SAME.split()} | {
    "absolute": "abs({})",
    "fabs": "abs({})",
    "conjugate": "conj({})",
    "rint": "round({})",
    "minimum": "min({}, {})",
    "maximum": "max({}, {})",
    "remainder": "mod({}, {})",
    "power": "pow({}, {})",
    "float_power": "pow({}, {})",
    "square": "pow({}, 2)",
    "exp2": "pow(2, {})",
    # Not the floor of the rounded quotient: 1 // 0.1 is 9.
    "floor_divide": "copysign(round((({0}) - mod({0}, {1})) / ({1})), ({0}) / ({1}))",
    "reciprocal": "pow({}, -1)",
    "negative": "(-({}))",
    "positive": "({})",
    "deg2rad": "(({}) * (pi / 180))",
    "radians": "(({}) * (pi / 180))",
    "rad2deg": "(({}) * (180 / pi))",
    "degrees": "(({}) * (180 / pi))",
}
# SciPy's functions.
TEMPLATES |= {name: f"{name}({{}})" for name in ("j0", "j1", "y0", "y1", "erf")} | {
    name: f"{name}({{}}, {{}})" for name in ("jv", "hankel1", "hankel2", "eval_legendre")
}
TEMPLATES["eval_jacobi"] = "eval_jacobi({}, {}, {}, {})"
CONDITIONS = {
    "less": "({} < {})",
    "less_equal": "({} <= {})",
    "greater": "({} > {})",
    "greater_equal": "({} >= {})",
    "equal": "({} == {})",
    "not_equal": "({} != {})",
    "logical_and": "({} and {})",
    "logical_or": "({} or {})",
    "logical_xor": "((not {}) != (not {}))",
    "logical_not": "(not {})",
    "isfinite": "isfinite({})",
    "isnan": "(not isfinite(min(abs({}), 1)))",
}
# On conditions, and only on those, these are the logical functions.
ON_CONDITIONS = {
    "multiply": "logical_and",
    "minimum": "logical_and",
    "maximum": "logical_or",
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
OPERATORS = {"add": ("+", SUM), "subtract": ("-", SUM), "multiply": ("*", PRODUCT), "divide": ("/", PRODUCT)}

# NumPy's other functions that only rearrange their arguments or do arithmetic on them. One that looks at the
# dtype, as `nan_to_num` does, would treat symbols otherwise than numbers, so all the rest are not traced.
ARITHMETIC = [
    "sum",
    "prod",
    "cumsum",
    "cumprod",
    "mean",
    "average",
    "var",
    "std",
    "diff",
    "ediff1d",
    "trace",
    "trapezoid",
    "trapz",
    "dot",
    "vdot",
    "inner",
    "outer",
    "cross",
    "kron",
    "matmul",
    "vecdot",
    "einsum",
    "tensordot",
    "multi_dot",
    "matrix_power",
    "norm",
    "vector_norm",
    "polyval",
    "convolve",
    "round",
    "round_",
    "around",
    "real",
    "imag",
    "shape",
    "ndim",
    "size",
    "copy",
    "reshape",
    "ravel",
    "squeeze",
    "expand_dims",
    "atleast_1d",
    "atleast_2d",
    "atleast_3d",
    "broadcast_to",
    "broadcast_arrays",
    "transpose",
    "moveaxis",
    "swapaxes",
    "flip",
    "fliplr",
    "flipud",
    "roll",
    "tile",
    "repeat",
    "take",
    "delete",
    "insert",
    "append",
    "concatenate",
    "stack",
    "hstack",
    "vstack",
    "dstack",
    "column_stack",
    "block",
    "split",
    "array_split",
    "hsplit",
    "vsplit",
    "unstack",
    "diag",
    "diagonal",
    "tril",
    "triu",
    "meshgrid",
    "apply_along_axis",
    "zeros_like",
    "ones_like",
    "full_like",
    "empty_like",
    "product",
    "row_stack",
]


class Symbols(np.ndarray[Any, Any]):
    """An array of symbols, such as the coordinates of a point."""

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return call(function, arguments, options)

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        # On objects, NumPy would ask for a truth or a plain number, or look for a method of the same name.
        if (ufunc.__name__ in CONDITIONS or ufunc.__name__ in TEMPLATES) and method == "__call__" and not options:
            return elementwise(partial(apply, ufunc.__name__), inputs)
        return wrapped(getattr(ufunc, method)(*unwrapped(inputs), **{key: unwrapped(options[key]) for key in options}))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return wrapped(array)

    def __getattribute__(self, name: str) -> Any:
        # NumPy takes an array of objects to be real.
        if name in ("real", "imag"):
            return np.frompyfunc(lambda value: getattr(value, name), 1, 1)(self)
        return super().__getattribute__(name)


def operator(name: str, *, is_reflected: bool = False) -> Callable[["Symbol", Any], Any]:
    """The method for one of Python's operators. Between two numbers it takes a tenth of the time of NumPy's way."""

    def method(self: "Symbol", other: Any) -> Any:
        operands = (other, self) if is_reflected else (self, other)
        return apply(name, *operands) if type(other) in SCALARS else getattr(np, name)(*operands)

    return method


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A part of a formula. Python's operators reach it as NumPy ufuncs."""

    __add__, __radd__ = operator("add"), operator("add", is_reflected=True)
    __sub__, __rsub__ = operator("subtract"), operator("subtract", is_reflected=True)
    __mul__, __rmul__ = operator("multiply"), operator("multiply", is_reflected=True)
    __truediv__, __rtruediv__ = operator("divide"), operator("divide", is_reflected=True)

    def __init__(self, text: str, binding: int = ATOM, *, is_condition: bool = False) -> None:
        if len(text) > MAX_LENGTH:
            raise TypeError("it is too long for a formula")
        self.text, self.binding, self.is_condition = text, binding, is_condition

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # `a += b` names `a` as the output, and may as well get a new symbol.
        out = options.pop("out", (self,))
        if method != "__call__" or options or not isinstance(out[0], Symbol):
            raise TypeError(f"a formula has no `{ufunc.__name__}.{method}` with these arguments")
        return elementwise(partial(apply, ufunc.__name__), inputs)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return call(function, arguments, options)

    def __getattr__(self, name: str) -> Callable[..., "Symbol"]:
        """An array of symbols looks for a method named after each ufunc."""
        if name not in TEMPLATES:
            raise AttributeError(f"a formula has no `{name}`")
        return lambda *others: apply(name, self, *others)

    @property
    def real(self) -> "Symbol":
        return Symbol(f"real({self.text})")

    @property
    def imag(self) -> "Symbol":
        return Symbol(f"imag({self.text})")

    def astype(self, dtype: Any) -> "Symbol":
        """As for a degree that is made whole before it goes to SciPy."""
        if np.dtype(dtype) == np.int64 and not self.is_condition:
            return Symbol(f"(sign({self.text}) * floor(abs({self.text})))")
        if np.dtype(dtype) == np.float64 and self.is_condition:
            return Symbol(self.text, self.binding)
        raise TypeError(f"a formula has no `astype({np.dtype(dtype)})`")

    def __bool__(self) -> NoReturn:
        raise TypeError("it branches on a coordinate")

    def __float__(self) -> NoReturn:
        raise TypeError("it needs a coordinate as a plain number, as the functions of `math` do")


SCALARS = Symbol, float, int, complex, np.float64


def call(function: Any, arguments: Any, options: Any) -> Any:
    """One of NumPy's functions that is no ufunc, on arguments with symbols in them."""
    name = function.__name__
    if name in NOT_UFUNCS:
        return NOT_UFUNCS[name](*arguments, **options)
    if name not in ARITHMETIC:
        raise TypeError(f"a formula has no `{name}`")
    if name in ("real", "imag"):
        return getattr(arguments[0], name)
    return wrapped(function(*unwrapped(arguments), **{key: unwrapped(value) for key, value in options.items()}))


def elementwise(function: Callable[..., Symbol], operands: Any) -> Any:
    if all(type(operand) in SCALARS for operand in operands):
        return function(*operands)
    each = np.frompyfunc(function, len(operands), 1)
    return wrapped(each(*(np.array(operand, dtype=object) for operand in operands)))


def named(name: str, *operands: Any) -> Any:
    """The function of a formula that has this name."""
    return elementwise(lambda *each: Symbol(f"{name}({', '.join(symbol(part).text for part in each)})"), operands)


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    def choose(*operands: object) -> Symbol:
        result: Symbol = named("where", *operands)
        result.is_condition = all(symbol(operand).is_condition for operand in operands[1:])
        return result

    return elementwise(choose, (condition, chosen, otherwise))


def clip(value: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for name, bound in ("max", a_min), ("max", min), ("min", a_max), ("min", max):
        # An infinite bound does nothing.
        if bound is not None and not (isinstance(bound, float) and bound == (-np.inf if name == "max" else np.inf)):
            value = named(name, value, bound)
    return value


def joined(name: str, neutral: bool, values: Any, axis: int | None = None) -> Any:
    """`np.all` or `np.any`."""
    array = np.array(values, dtype=object)
    rows = array.ravel() if axis is None else np.moveaxis(array, axis, 0)
    return reduce(lambda *pair: elementwise(partial(apply, name), pair), rows, neutral)


def angle(z: Any, deg: bool = False) -> Any:
    return np.rad2deg(named("arg", z)) if deg else named("arg", z)


NOT_UFUNCS: dict[str, Callable[..., Any]] = {
    "angle": angle,
    "where": where,
    "clip": clip,
    "sinc": partial(named, "sinc"),
    "all": partial(joined, "logical_and", True),
    "any": partial(joined, "logical_or", False),
}


def spherical_jn(n: Any, z: Any, derivative: bool = False) -> Any:
    """SciPy's function is no ufunc, so symbols cannot catch a call of it."""
    value = named("spherical_jn", n, z)
    if not derivative:
        return value
    below, above = named("spherical_jn", named("max", n - 1, 0), z), named("spherical_jn", n + 1, z)
    return (n * below - (n + 1) * above) / (2 * n + 1)


def has_symbols(values: Any) -> bool:
    return any(isinstance(value, Symbol | Symbols) for value in values)


def look_up(table: NativeTable, arguments: Any) -> Any:
    tables = TABLES.get()
    name = next((name for name, known in tables.items() if known is table), None)
    if name is None:
        name = next(f"table{number}" for number in range(len(tables) + 1) if f"table{number}" not in tables)
        tables[name] = table
    return named(name, *arguments)


def unwrapped(value: Any) -> Any:
    """Symbols as plain arrays of objects, for NumPy to work on."""
    if type(value) in (list, tuple):
        return type(value)(map(unwrapped, value))
    return np.asarray(value, dtype=object) if isinstance(value, Symbol | Symbols) else value


def wrapped(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(wrapped, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Symbols) if value.ndim else value.item()
    return value


def symbol(value: object) -> Symbol:
    if isinstance(value, Symbol):
        return value
    if isinstance(value, bool | np.bool_):
        return Symbol(repr(float(value)), is_condition=True)
    if isinstance(value, Real):
        text = {"inf": "(1/0)", "-inf": "-1/0", "nan": "(0/0)"}.get(text := repr(float(value)), text)
        return Symbol(f"({text})" if text.startswith("-") else text)
    if isinstance(value, Complex):
        return Symbol(complex_text(complex(value)))
    raise TypeError(f"a formula has no values of the type {type(value).__name__}")


def complex_text(value: complex) -> str:
    """A sum would lose the sign of a zero, which chooses the side of a branch cut."""
    if np.signbit(value.real):
        return f"(-{complex_text(-value)})"
    if np.signbit(value.imag):
        return f"conj({complex_text(value.conjugate())})"
    return f"({value.real!r} + {value.imag!r}i)"


def apply(name: str, *operands: object) -> Symbol:
    symbols = [symbol(operand) for operand in operands]
    if all(part.is_condition for part in symbols):
        if name == "add":
            # It means `or` between two of NumPy's booleans, but counts them in `np.sum`.
            raise TypeError("it adds conditions; use `|`, or multiply each by 1.0")
        if name == "absolute":
            return symbols[0]
        name = ON_CONDITIONS.get(name, name)
    if name in CONDITIONS:
        return Symbol(CONDITIONS[name].format(*(part.text for part in symbols)), is_condition=True)
    if name in OPERATORS:
        (left, right), (sign, binding) = symbols, OPERATORS[name]
        first = left.text if left.binding >= binding else f"({left.text})"
        second = right.text if right.binding > binding else f"({right.text})"
        return Symbol(f"{first} {sign} {second}", binding)
    if name not in TEMPLATES:
        raise TypeError(f"a formula has no `{name}`")
    return Symbol(TEMPLATES[name].format(*(part.text for part in symbols)))


def trace(function: Callable[[Any, Any], Any], targets: int, sources: int, tables: Tables) -> str:
    """The formula of `function`, for points with these numbers of coordinates. Raises if it has none.

    The tables that it calls are added to `tables`.
    """
    x, xi = np.empty(targets, object), np.empty(sources, object)
    for name, point in ("x", x), ("xi", xi):
        for axis in range(len(point)):
            point[axis] = Symbol(f"{name}{axis}")
    token = TABLES.set(tables)
    try:
        try:
            value = function(wrapped(x.copy()), wrapped(xi.copy()))
        except (TypeError, AttributeError):  # How SciPy's function fails on symbols depends on its version.
            with_ours = with_stand_in(function, spherical_jn)
            if with_ours is function:
                raise
            value = with_ours(wrapped(x), wrapped(xi))
        return symbol(np.array(value, dtype=object).item()).text
    finally:
        TABLES.reset(token)
