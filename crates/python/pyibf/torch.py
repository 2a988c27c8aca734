"""Transforms that PyTorch can differentiate. They run on the CPU."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from ._gradients import (
    Family,
    Fixed,
    Sum,
    gradient,
    no_second_derivatives,
    no_tangent_of_a_table,
    tangent,
    with_columns,
)
from ._image_gradients import Image
from ._kernel import Function

try:
    import torch
    from torch.autograd import forward_ad
except ImportError as missing:
    raise ImportError("pyibf.torch needs PyTorch; `pip install torch`") from missing

from . import _torch_graph as graph

__all__ = ["apply", "delay_and_sum", "transform"]


def apply(op: Any, g: torch.Tensor, *, shaped: bool | None = None) -> torch.Tensor:
    """`op @ g` for an operator of pyibf or any LinearOperator, differentiable in g to any order.

    `g` has the shape `(N,)`, or `(N, k)` for a batch. If it has neither, or with `shaped=True`, this is `op.apply(g)`:
    it has the shape of the sources, with any batch axes in front. The result has its precision, and is real if
    both are.
    """
    return _call("apply", g, shaped, (op,))


def transform(
    phase: str | Function,
    targets: Any,
    sources: Any,
    g: torch.Tensor,
    *,
    amplitude: str | Function | None = None,
    constants: Mapping[str, Any] | None = None,
    tol: float | None = None,
    shaped: bool | None = None,
    **options: Any,
) -> torch.Tensor:
    """`pyibf.Transform(phase, targets, sources, ...) @ g`, differentiable in g, the points and the constants.

    Parameters
    ----------
    phase, amplitude
        A formula, or a function of `(x, xi)` that can be traced, written with NumPy's functions. Its further
        arguments are the `constants` of the same names.
    targets, sources
        Real tensors of the shape `(N,)` or `(N, d)`. NumPy's arrays and a `Grid` are taken too, and get no gradient.
    g
        Flat, of the shape `(N,)` or `(N, k)`; or in the shape of the sources with any batch axes in front.
    shaped
        True for the second of those layouts, and False for the first. By default a `g` that fits the first has it.
    constants
        Named numbers, or real tensors of no dimension.
    tol, options
        As for `pyibf.Transform`. The value is within `tol`, and each derivative within four times that.

    Returns
    -------
    complex128 if any tensor is in double precision, and otherwise complex64; with `real=True`, the real
    types of those. Phases are always computed in double.
    """
    parts = {"phase": phase, "amplitude": amplitude}
    return _call("transform", g, shaped, (parts, (targets, sources), constants, options | {"tol": tol}))


def delay_and_sum(
    delay: str | Function,
    pixels: Any,
    stations: Any,
    times: Any,
    traces: torch.Tensor,
    *,
    weight: str | Function | None = None,
    constants: Mapping[str, Any] | None = None,
    tables: Mapping[str, Any] | None = None,
    **options: Any,
) -> torch.Tensor:
    """`pyibf.delay_and_sum(...).apply(traces)`, differentiable in the traces, the points, the constants and the tables.

    Parameters
    ----------
    delay, weight, pixels, stations, constants
        As the phase, the amplitude, the targets, the sources and the constants of `transform`.
    traces
        In the shape of the stations and then the times, with any batch axes in front.
    tables
        For each name, a `pyibf.Table`, or its arguments as a tuple: `(axes, values)` or `(axes, values, "linear")`.
        Those values may be a real tensor. A function takes a table as a further argument of its name.
    times, options
        As for `pyibf.delay_and_sum`.
    """
    parts, options = {"delay": delay, "weight": weight}, options | {"times": times, "tables": tables}
    return _call("image", traces, True, (parts, (pixels, stations), constants, options))


def _family(kind: str, arguments: tuple[Any, ...], is_parameter: Callable[[Any], bool]) -> Fixed | Sum:
    if kind == "apply":
        return Fixed(*arguments)
    parts, sides, constants, options = arguments
    return (Sum if kind == "transform" else Image)(parts, sides, constants, options, is_parameter)


def _call(kind: str, g: torch.Tensor, shaped: bool | None, arguments: tuple[Any, ...]) -> torch.Tensor:
    u: torch.Tensor = (
        _in_graph(kind, g, shaped, graph.encoded(arguments))
        if graph.takes_calls()
        else _outside_graph(kind, g, shaped, arguments)
    )
    return u


@torch.compiler.disable  # type: ignore[untyped-decorator]
def _outside_graph(kind: str, g: torch.Tensor, shaped: bool | None, arguments: tuple[Any, ...]) -> torch.Tensor:
    family = _family(kind, arguments, torch.is_tensor)
    return _run(family, g, shaped, family.take_parameters())


@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def _in_graph(kind: str, g: torch.Tensor, shaped: bool | None, encoded: Any) -> torch.Tensor:
    family = graph.Deferred(partial(_family, kind), encoded)
    return _run(family, g, shaped, *family.take_tensors())


def _run(
    family: Family,
    g: torch.Tensor,
    shaped: bool | None,
    parameters: list[torch.Tensor],
    others: Sequence[torch.Tensor] = (),
) -> torch.Tensor:
    """The `others` follow the parameters, but have no gradients and no say in the precision."""
    g = g if isinstance(g, torch.Tensor) else torch.as_tensor(g)
    for tensor in g, *parameters:
        if tensor.device.type != "cpu":
            raise ValueError(
                f"a tensor is on {tensor.device}, but pyibf runs on the CPU; pass `tensor.cpu()`, which keeps gradients"
            )
    if any(parameter.is_complex() for parameter in parameters):
        raise TypeError("points and constants with gradients must be real; give a complex constant as two")
    is_double = any(tensor.dtype in (torch.float64, torch.complex128) for tensor in (g, *parameters))
    dtypes = (torch.float64, torch.complex128) if is_double else (torch.float32, torch.complex64)
    # PyTorch converts the gradients back.
    g, parameters = g.to(dtypes[g.is_complex()]), [parameter.double() for parameter in parameters]
    u: torch.Tensor = with_columns(family, g, shaped, lambda g: _multiply(family, None, False, g, *parameters, *others))
    return u


class _Product(torch.autograd.Function):
    """An operator of a family, or a derivative of it, times the columns of a matrix."""

    @staticmethod
    def forward(family: Family, variable: str | None, adjoint: bool, *tensors: torch.Tensor) -> torch.Tensor:
        return graph.multiply(family, variable, adjoint, tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        ctx.family, ctx.variable, ctx.adjoint, vectors, *parameters = inputs
        ctx.is_real = not vectors.is_complex()
        ctx.save_for_backward(vectors if any(ctx.needs_input_grad[4:]) else None, *parameters)
        ctx.save_for_forward(vectors, *parameters)
        # A tangent of zeros would cost a derivative.
        ctx.set_materialize_grads(False)

    @staticmethod
    def jvp(ctx: Any, *tangents: torch.Tensor | None) -> torch.Tensor:
        # PyTorch turns forward mode off in here, so one around this would take the tangent for a constant.
        with forward_ad._set_fwd_grad_enabled(True):
            primals = [forward_ad.unpack_dual(each).primal for each in ctx.saved_tensors]  # type: ignore[no-untyped-call]
            return _Product._tangent(ctx, primals, tangents[3:])

    @staticmethod
    def _tangent(ctx: Any, primals: list[torch.Tensor], tangents: Sequence[torch.Tensor | None]) -> torch.Tensor:
        family, (vectors, *parameters), (of_vectors, *changes) = ctx.family, primals, tangents
        changed = [(number, change) for number, change in enumerate(changes) if change is not None]
        if family.table_size(ctx.variable) is not None or (changed and ctx.variable is not None):
            raise no_second_derivatives(family, ctx.variable)
        if any(family.table_size(family.variables(number)[1][0]) is not None for number, _ in changed):
            raise no_tangent_of_a_table()

        def multiply(variable: str | None, vectors: torch.Tensor) -> torch.Tensor:
            return _multiply(family, variable, ctx.adjoint, vectors, *parameters)

        real = vectors.real.dtype
        terms = [tangent(family, k, ctx.adjoint, multiply, vectors, change.to(real)) for k, change in changed]
        terms += [] if of_vectors is None else [multiply(ctx.variable, of_vectors)]
        total: torch.Tensor = sum(terms[1:], terms[0])
        return total

    @staticmethod
    def backward(ctx: Any, *cotangents: Any) -> tuple[torch.Tensor | None, ...]:
        (v,), (g, *parameters), needed = cotangents, ctx.saved_tensors, ctx.needs_input_grad[3:]
        if v is None:
            return (None,) * len(ctx.needs_input_grad)
        if ctx.family.table_size(ctx.variable) is not None or (ctx.variable is not None and any(needed[1:])):
            raise no_second_derivatives(ctx.family, ctx.variable)

        def multiply(variable: str | None, adjoint: bool, vectors: torch.Tensor) -> torch.Tensor:
            return _multiply(ctx.family, variable, adjoint, vectors, *parameters)

        def by_parameter(number: int) -> torch.Tensor:
            columns = gradient(ctx.family, number, multiply, torch.cat, *((g, v) if ctx.adjoint else (v, g)))
            return torch.stack(columns, -1).reshape(parameters[number].shape)

        by_vectors = multiply(ctx.variable, not ctx.adjoint, v) if needed[0] else None
        if by_vectors is not None:
            by_vectors = by_vectors.real if ctx.is_real else by_vectors.to(torch.promote_types(v.dtype, torch.cfloat))
        return (
            None,
            None,
            None,
            by_vectors,
            *(by_parameter(k) if needed[1 + k] else None for k in range(len(parameters))),
        )

    @staticmethod
    def vmap(info: Any, in_dims: tuple[int | None, ...], *inputs: Any) -> tuple[torch.Tensor, int]:
        tensors = (
            each[None] if dim is None else each.movedim(dim, 0)
            for each, dim in zip(inputs[3:], in_dims[3:], strict=True)
        )
        vectors, *parameters = tensors
        if all(dim is None for dim in in_dims[4:]):
            # They share an operator, so they join its batch.
            columns, rows = vectors.movedim(0, -1), inputs[0].table_size(inputs[1]) or inputs[0].shape[inputs[2]]
            return _multiply(*inputs[:3], columns.flatten(1), *inputs[4:]).reshape(rows, *columns.shape[1:]), 2
        slices = ([each[index % len(each)] for each in (vectors, *parameters)] for index in range(info.batch_size))
        return torch.stack([_multiply(*inputs[:3], *each) for each in slices]), 0


def _multiply(*inputs: Any) -> torch.Tensor:
    result: torch.Tensor = _Product.apply(*inputs)
    return result
