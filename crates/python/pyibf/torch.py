"""Transforms that PyTorch can differentiate. They run on the CPU."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._gradients import Family, Fixed, Sum, gradient, product, require_vectors
from ._kernel import Function

try:
    import torch
except ImportError as missing:
    raise ImportError("pyibf.torch needs PyTorch; `pip install torch`") from missing

__all__ = ["apply", "transform"]


@torch.compiler.disable  # type: ignore[untyped-decorator]
def apply(op: Any, g: torch.Tensor) -> torch.Tensor:
    """`op @ g` for an operator of pyibf or any LinearOperator, differentiable in g to any order.

    `g` has the shape `(N,)`, or `(N, k)` for a batch. The result has its precision, and is real if both are.
    """
    return _run(Fixed(op), g, [])


@torch.compiler.disable  # type: ignore[untyped-decorator]
def transform(
    phase: str | Function,
    targets: Any,
    sources: Any,
    g: torch.Tensor,
    *,
    amplitude: str | Function | None = None,
    constants: Mapping[str, Any] | None = None,
    tol: float | None = None,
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
        Of the shape `(N,)`, or `(N, k)` for a batch.
    constants
        Named numbers, or real tensors of no dimension.
    tol, options
        As for `pyibf.Transform`. The value is within `tol`, and each derivative within four times that.

    Returns
    -------
    complex128 if any tensor is in double precision, and otherwise complex64. Phases are always computed in double.
    """
    parts = {"phase": phase, "amplitude": amplitude}
    family = Sum(parts, (targets, sources), constants, options | {"tol": tol}, torch.is_tensor)
    return _run(family, g, list(filter(torch.is_tensor, [targets, sources, *(constants or {}).values()])))


def _run(family: Family, g: torch.Tensor, parameters: list[torch.Tensor]) -> torch.Tensor:
    g = g if isinstance(g, torch.Tensor) else torch.as_tensor(g)
    for tensor in g, *parameters:
        if tensor.device.type != "cpu":
            raise ValueError(
                f"a tensor is on {tensor.device}, but pyibf runs on the CPU; pass `tensor.cpu()`, which keeps gradients"
            )
    if any(parameter.is_complex() for parameter in parameters):
        raise TypeError("points and constants must be real; give a complex constant as two")
    require_vectors(g.shape, family.shape[1])
    is_double = any(tensor.dtype in (torch.float64, torch.complex128) for tensor in (g, *parameters))
    # All is done in double precision, and PyTorch converts the gradients back.
    dtype = torch.float64 if not g.is_complex() and family.is_real else torch.complex128
    columns = (g[:, None] if g.ndim == 1 else g).to(dtype)
    u = _multiply(family, None, False, columns, *(parameter.double() for parameter in parameters))
    u = u if is_double else u.to(torch.complex64 if u.is_complex() else torch.float32)
    return u[:, 0] if g.ndim == 1 else u


class _Product(torch.autograd.Function):
    """An operator of a family, or a derivative of it, times the columns of a matrix."""

    @staticmethod
    def forward(family: Family, variable: str | None, adjoint: bool, *tensors: torch.Tensor) -> torch.Tensor:
        vectors, *parameters = (tensor.numpy(force=True) for tensor in tensors)
        return torch.from_numpy(np.array(product(family, variable, adjoint, vectors, parameters), vectors.dtype))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        ctx.family, ctx.variable, ctx.adjoint, vectors, *parameters = inputs
        ctx.save_for_backward(vectors if any(ctx.needs_input_grad[4:]) else None, *parameters)

    @staticmethod
    def backward(ctx: Any, *cotangents: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        (v,), (g, *parameters), needed = cotangents, ctx.saved_tensors, ctx.needs_input_grad[3:]

        def multiply(variable: str | None, adjoint: bool, vectors: torch.Tensor) -> torch.Tensor:
            return _multiply(ctx.family, variable, adjoint, vectors, *parameters)

        def by_parameter(number: int) -> torch.Tensor:
            if ctx.variable is not None:
                raise NotImplementedError("pyibf has no second derivatives in the points or the constants")
            columns = gradient(ctx.family, number, multiply, *((g, v) if ctx.adjoint else (v, g)))
            return torch.stack(columns, -1).reshape(parameters[number].shape)

        by_vectors = multiply(ctx.variable, not ctx.adjoint, v) if needed[0] else None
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
            columns, rows = vectors.movedim(0, -1), inputs[0].shape[inputs[2]]
            return _multiply(*inputs[:3], columns.flatten(1), *inputs[4:]).reshape(rows, *columns.shape[1:]), 2
        slices = ([each[index % len(each)] for each in (vectors, *parameters)] for index in range(info.batch_size))
        return torch.stack([_multiply(*inputs[:3], *each) for each in slices]), 0


def _multiply(*inputs: Any) -> torch.Tensor:
    result: torch.Tensor = _Product.apply(*inputs)
    return result
