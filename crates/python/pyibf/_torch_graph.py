"""Products as nodes of a graph that `torch.compile` makes.

A graph holds only tensors and plain values. So any other argument, such as an operator or a function, is kept here and
stands in the graph as a number. NumPy's arrays are inputs of the graph, and may differ from run to run.
"""

import secrets
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np
import torch

from ._arrays import Reals
from ._gradients import Family, Fixed, Sum, layout, product
from ._linear import Mirrored

# PyTorch does not say when a graph has gone, so these stay. It compiles one function only a few times. The keys are
# random, so that a graph from another process finds nothing.
HELD: dict[int, Any] = {}
# Closures that lie deeper in one another may be recursive.
DEEPEST_CLOSURE = 4
HAS_OWN_NODES = hasattr(torch.library, "custom_op")


def takes_calls() -> bool:
    """Whether one whole graph is being made. Otherwise a call runs between two graphs, where it takes any argument."""
    return HAS_OWN_NODES and torch.compiler.is_dynamo_compiling() and is_whole_graph()


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def is_whole_graph() -> bool:
    from torch._dynamo.symbolic_convert import InstructionTranslator

    return bool(getattr(InstructionTranslator.current_tx(), "one_graph", False))


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def held(value: Any) -> int:
    key = secrets.randbits(62)
    HELD[key] = value.numpy().copy() if torch.is_tensor(value) else value
    return key


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def held_with_globals(code: CodeType, module: str) -> int:
    """As `held`, or -1 if the globals of this code are not known to be those of that module."""
    names = getattr(sys.modules.get(module), "__dict__", {})
    is_known = names.get("__file__") == code.co_filename or (module == "__main__" and "__file__" not in names)
    return int(held((code, names))) if is_known else -1


def encoded(value: Any, depth: int = 0) -> tuple[Any, ...]:
    """`value` in nested tuples that a graph can hold, each led by its kind. It lies so deep in closures."""
    if isinstance(value, dict):
        return "dict", tuple(value), encoded(tuple(value.values()), depth)
    if type(value) in (tuple, list):
        return "tuple" if isinstance(value, tuple) else "list", *[encoded(each, depth) for each in value]
    if isinstance(value, np.ndarray):
        return "array", held(torch.as_tensor(value)), torch.as_tensor(value), *value.shape
    if torch.is_tensor(value):
        if depth:
            raise TypeError("in a whole graph, a kernel cannot close over a tensor; pass it in `constants`")
        return "tensor", value
    if value is None or isinstance(value, str | int | float):
        return "plain", value
    # `op.H` and a closure may have been made in the graph. They then have no identity, and are taken apart.
    if isinstance(value, Mirrored):
        return "adjoint" if value._conjugate else "transpose", encoded(value._original, depth)
    if isinstance(value, FunctionType) and (value.__closure__ or value.__defaults__ or value.__kwdefaults__):
        number = held_with_globals(value.__code__, value.__module__)
        if number < 0 or depth == DEEPEST_CLOSURE:
            raise TypeError("in a whole graph, this closure cannot be a kernel; pass what it reads in `constants`")
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return "function", number, encoded((value.__defaults__, value.__kwdefaults__, cells), depth + 1)
    # An object that was made in the graph has no identity to compare, so PyTorch refuses it here.
    assert isinstance(value, FunctionType) or id(value) > 0
    return "held", held(value)


def function_of(code: CodeType, names: dict[str, Any], defaults: Any, by_name: Any, cells: list[Any]) -> FunctionType:
    function = FunctionType(code, names, None, defaults, tuple(map(CellType, cells)))
    function.__kwdefaults__ = by_name
    return function


@dataclass
class Parameter:
    """What a family must know of a tensor."""

    number: int
    shape: tuple[int, ...]

    @property
    def ndim(self) -> int:
        return len(self.shape)


class Deferred:
    """A family that is made again if NumPy's arrays, or what a function reads, have changed since the graph was made.

    Those arrays follow its parameters.
    """

    def __init__(self, make: Callable[[tuple[Any, ...], Callable[[Any], bool]], Fixed | Sum], given: Any) -> None:
        self._tensors: list[torch.Tensor] = []
        self._inputs: list[torch.Tensor] = []
        self._arrays: list[Any] = []
        arguments = self._decoded(given)
        self._make: Callable[[Sequence[Any]], Fixed | Sum] = lambda arrays: make(
            arguments(arrays), lambda value: isinstance(value, Parameter)
        )
        self._family = self._make(self._arrays)
        self._order = [parameter.number for parameter in self._family.take_parameters()]
        self.shape, self.shapes = self._family.shape, self._family.shapes
        self.number: int | None = None

    def _decoded(self, given: Any) -> Callable[[Sequence[Any]], Any]:
        """A function from NumPy's arrays to the value that was encoded."""
        kind, *parts = given
        if kind == "dict":
            values = self._decoded(parts[1])
            return lambda arrays: dict(zip(parts[0], values(arrays), strict=True))
        if kind in ("tuple", "list"):
            items, join = [self._decoded(part) for part in parts], tuple if kind == "tuple" else list
            return lambda arrays: join(item(arrays) for item in items)
        if kind in ("adjoint", "transpose"):
            original = self._decoded(parts[0])
            return lambda arrays: Mirrored(original(arrays), conjugate=kind == "adjoint")
        if kind == "function":
            contents = self._decoded(parts[1])
            return lambda arrays: function_of(*HELD[parts[0]], *contents(arrays))
        if kind == "array":
            place = len(self._arrays)
            self._arrays.append(HELD[parts[0]])
            self._inputs.append(parts[1])
            if tuple(map(int, parts[2:])) != self._arrays[place].shape:
                raise ValueError("an array of NumPy has changed its shape while it was compiled")
            return lambda arrays: arrays[place]
        value = HELD[parts[0]] if kind == "held" else parts[0]
        if kind == "tensor":
            self._tensors.append(value)
            value = Parameter(len(self._tensors) - 1, tuple(map(int, value.shape)))
        elif isinstance(value, torch.SymInt | torch.SymFloat):
            value = int(value) if isinstance(value, torch.SymInt) else float(value)
        return lambda _: value

    def take_tensors(self) -> tuple[list[torch.Tensor], list[torch.Tensor]]:
        """The parameters and the arrays, which it then forgets."""
        tensors, self._tensors, inputs, self._inputs = self._tensors, [], self._inputs, []
        return [tensors[number] for number in self._order], inputs

    def __call__(self, parameters: Sequence[Reals], variable: str | None) -> Any:
        own, arrays = parameters[: len(self._order)], parameters[len(self._order) :]
        if isinstance(self._family, Sum):
            fresh = self._make(arrays := [array.copy() for array in arrays])
            is_traced_alike = isinstance(fresh, Sum) and self._family.is_traced_as(fresh)
            if not (is_traced_alike and all(map(np.array_equal, arrays, self._arrays))):
                self._family, self._arrays = fresh, arrays
        return self._family(own, variable)

    def gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        return self._family.gives_real(adjoint=adjoint, of_real=of_real)

    def variables(self, number: int) -> tuple[int | None, list[str]]:
        return self._family.variables(number)

    def table_size(self, variable: str | None) -> int | None:
        return self._family.table_size(variable)


def multiply(family: Family, variable: str | None, adjoint: bool, tensors: Sequence[torch.Tensor]) -> torch.Tensor:
    """`product` for tensors. While a graph is traced, they hold no values, and it becomes a node."""
    if not isinstance(family, Deferred) or all(type(each) in (torch.Tensor, torch.nn.Parameter) for each in tensors):
        vectors, *parameters = (tensor.numpy(force=True) for tensor in tensors)
        return torch.from_numpy(product(family, variable, adjoint, vectors, parameters))
    if family.number is None:
        family.number = held(family)
    result: torch.Tensor = torch.ops.pyibf.multiply(family.number, variable, adjoint, list(tensors)).T
    return result


def _node(number: int, variable: str | None, adjoint: bool, tensors: list[torch.Tensor]) -> torch.Tensor:
    """It has a row for each vector."""
    vectors, *parameters = (tensor.numpy(force=True) for tensor in tensors)
    result = product(HELD[number], variable, adjoint, vectors, parameters)
    return torch.from_numpy(np.ascontiguousarray(result.T))


def _empty_result(number: int, variable: str | None, adjoint: bool, tensors: list[torch.Tensor]) -> torch.Tensor:
    vectors = tensors[0]
    is_single = vectors.dtype in (torch.float32, torch.complex64)
    rows, dtype = layout(HELD[number], variable, adjoint, of_real=not vectors.is_complex(), is_single=is_single)
    return vectors.new_empty((vectors.shape[1], rows), dtype=getattr(torch, dtype.name))


if HAS_OWN_NODES:
    SCHEMA = "(int number, str? variable, bool adjoint, Tensor[] tensors) -> Tensor"
    torch.library.custom_op("pyibf::multiply", _node, mutates_args=(), schema=SCHEMA).register_fake(_empty_result)
