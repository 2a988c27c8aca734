"""What it takes to trace and confirm functions that call `scipy.special`. Nothing of SciPy itself is changed."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

POLYNOMIALS = "eval_legendre", "eval_jacobi"


class WholeDegrees(np.ndarray[Any, Any]):
    """Coordinates that reach SciPy's polynomials as integers, if they are whole. For a high float, those give NaN."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        arguments = [plain(each) for each in inputs]
        if ufunc.__name__ in POLYNOMIALS and np.all(np.mod(arguments[0], 1) == 0):
            return marked(polynomial(ufunc, np.asarray(arguments[0]).astype(np.dtype("long")), *arguments[1:]))
        if "out" in options:
            options["out"] = tuple(map(plain, options["out"]))
        return marked(getattr(ufunc, method)(*arguments, **options))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return marked(super().__array_function__(function, types, arguments, options))


def polynomial(ufunc: np.ufunc, degree: Any, *rest: Any) -> Any:
    """SciPy's recurrence loses digits near -1, so negative arguments are taken from the other end."""
    *parameters, x = rest
    mirrored = (-1) ** (degree % 2) * ufunc(degree, *parameters[::-1], np.abs(x))
    return np.where(x < 0, mirrored, ufunc(degree, *parameters, np.abs(x)))


def plain(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, WholeDegrees) else value


def marked(value: Any) -> Any:
    return value.view(WholeDegrees) if type(value) is np.ndarray else value


def with_whole_degrees(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """`function` for arrays of pairs, with each whole degree of a polynomial as an integer."""
    return lambda x, xi: plain(function(marked(x), marked(xi)))


def with_stand_in(function: Any, stand_in: Callable[..., Any]) -> Any:
    """A copy of `function` that calls `stand_in` in place of SciPy's function of the same name, as do the functions
    that it names. If none of them has that name in sight, it is `function` itself."""
    original = getattr(sys.modules.get("scipy.special"), stand_in.__name__, None)
    copies: dict[int, Any] = {}

    class Module:
        def __init__(self, module: ModuleType) -> None:
            self._module = module

        def __getattr__(self, name: str) -> Any:
            return swapped(getattr(self._module, name))

    def swapped(value: Any) -> Any:
        if value is original:
            copies[id(value)] = stand_in
        elif isinstance(value, ModuleType) and value.__name__ in ("scipy", "scipy.special"):
            return Module(value)
        elif type(value) is partial:
            return partial(swapped(value.func), *map(swapped, value.args), **value.keywords)
        elif type(value) is FunctionType and id(value) not in copies and not is_of_a_library(value):
            # A function may name itself.
            copies[id(value)] = value
            copies[id(value)] = copied(value)
        return copies.get(id(value), value)

    def copied(own: FunctionType) -> FunctionType:
        named = set(names(own.__code__))
        if stand_in.__name__ in named:
            copies[id(original)] = stand_in
        space = own.__globals__ | {name: swapped(own.__globals__[name]) for name in named & own.__globals__.keys()}
        cells = tuple(CellType(swapped(cell.cell_contents)) for cell in own.__closure__ or ())
        copy = FunctionType(own.__code__, space, own.__name__, tuple(map(swapped, own.__defaults__ or ())), cells)
        copy.__kwdefaults__ = own.__kwdefaults__
        return copy

    copy = function if original is None else swapped(function)
    return copy if id(original) in copies else function


def is_of_a_library(function: FunctionType) -> bool:
    return (function.__module__ or "").partition(".")[0] in ("numpy", "scipy", "pyibf")


def names(code: CodeType) -> Iterator[str]:
    """The global names and the attributes that it, or a function inside it, reads."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from names(inner)
