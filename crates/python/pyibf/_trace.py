"""Turns a Python function into a formula, by calling it with symbols in place of numbers."""

from collections.abc import Callable
from numbers import Complex, Real
from typing import Any, NoReturn

import numpy as np

MAX_LENGTH = 65_536
SUM, PRODUCT, ATOM = range(3)

# NumPy's name for each function that a formula has under the same name.
SAME = (
    "sqrt cbrt sign floor ceil exp expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan "
    "sinh cosh tanh arcsinh arccosh arctanh arctan2 hypot"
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
    "floor_divide": "floor(({}) / ({}))",
    "reciprocal": "(1 / ({}))",
    "negative": "(-({}))",
    "positive": "({})",
    "deg2rad": "(({}) * (pi / 180))",
    "radians": "(({}) * (pi / 180))",
    "rad2deg": "(({}) * (180 / pi))",
    "degrees": "(({}) * (180 / pi))",
}
OPERATORS = {"add": ("+", SUM), "subtract": ("-", SUM), "multiply": ("*", PRODUCT), "divide": ("/", PRODUCT)}


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A part of a formula. Python's operators reach it as NumPy ufuncs."""

    def __init__(self, text: str, binding: int = ATOM) -> None:
        if len(text) > MAX_LENGTH:
            raise TypeError("it is too long for a formula")
        self.text, self.binding = text, binding

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # `a += b` names `a` as the output, and may as well get a new symbol.
        out = options.pop("out", (self,))
        if method != "__call__" or options or not isinstance(out[0], Symbol):
            raise TypeError(f"a formula has no `{ufunc.__name__}.{method}` with these arguments")
        each = np.frompyfunc(lambda *operands: apply(ufunc.__name__, *operands), len(inputs), 1)
        return each(*(np.array(operand, dtype=object) for operand in inputs))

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

    def __bool__(self) -> NoReturn:
        raise TypeError("it branches on a coordinate")

    def __float__(self) -> NoReturn:
        raise TypeError("it needs a coordinate as a plain number, as the functions of `math` do")


def symbol(value: object) -> Symbol:
    if isinstance(value, Symbol):
        return value
    if isinstance(value, Real):
        text = repr(float(value))
        return Symbol(f"({text})" if text.startswith("-") else text)
    if isinstance(value, Complex):
        return Symbol(f"({complex(value).real!r} + {complex(value).imag!r} * i)")
    raise TypeError(f"a formula has no values of the type {type(value).__name__}")


def apply(name: str, *operands: object) -> Symbol:
    symbols = [symbol(operand) for operand in operands]
    if name in OPERATORS:
        (left, right), (sign, binding) = symbols, OPERATORS[name]
        first = left.text if left.binding >= binding else f"({left.text})"
        second = right.text if right.binding > binding else f"({right.text})"
        return Symbol(f"{first} {sign} {second}", binding)
    if name not in TEMPLATES:
        raise TypeError(f"a formula has no `{name}`")
    return Symbol(TEMPLATES[name].format(*(part.text for part in symbols)))


def trace(function: Callable[[Any, Any], Any], targets: int, sources: int) -> str:
    """The formula of `function`, for points with these numbers of coordinates. Raises if it has none."""
    x, xi = np.empty(targets, object), np.empty(sources, object)
    for name, point in ("x", x), ("xi", xi):
        for axis in range(len(point)):
            point[axis] = Symbol(f"{name}{axis}")
    return symbol(np.array(function(x, xi), dtype=object).item()).text
