"""Transforms that JAX can differentiate in reverse mode. They run on the CPU."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import is_single, result_type
from ._gradients import Family, Fixed, Sum, gradient, product, with_columns
from ._image_gradients import Image
from ._kernel import Function

try:
    import jax
    import jax.extend.core
    import jax.numpy as jnp
    from jax.interpreters import batching, mlir
except ImportError as missing:
    raise ImportError("pyibf.jax needs JAX; `pip install jax`") from missing

__all__ = ["apply", "delay_and_sum", "transform"]


def apply(op: Any, g: jax.Array, *, shaped: bool | None = None) -> jax.Array:
    """`op @ g` for an operator of pyibf or any LinearOperator, differentiable in g to any order.

    `g` has the shape `(N,)`, or `(N, k)` for a batch. If it has neither, or with `shaped=True`, this is `op.apply(g)`:
    it has the shape of the sources, with any batch axes in front. The result has its precision, and is real if
    both are.
    """
    return _run(Fixed(op), g, shaped, [])


def transform(
    phase: str | Function,
    targets: Any,
    sources: Any,
    g: jax.Array,
    *,
    amplitude: str | Function | None = None,
    constants: Mapping[str, Any] | None = None,
    tol: float | None = None,
    shaped: bool | None = None,
    **options: Any,
) -> jax.Array:
    """`pyibf.Transform(phase, targets, sources, ...) @ g`, differentiable in g, the points and the constants.

    Parameters
    ----------
    phase, amplitude
        A formula, or a function of `(x, xi)` that can be traced, written with NumPy's functions. Its further
        arguments are the `constants` of the same names.
    targets, sources
        Real JAX arrays of the shape `(N,)` or `(N, d)`. NumPy's arrays and a `Grid` are taken too, and get no gradient.
    g
        Flat, of the shape `(N,)` or `(N, k)`; or in the shape of the sources with any batch axes in front.
    shaped
        True for the second of those layouts, and False for the first. By default a `g` that fits the first has it.
    constants
        Named numbers, or real JAX arrays of no dimension.
    tol, options
        As for `pyibf.Transform`. The value is within `tol`, and each derivative within four times that.

    Returns
    -------
    complex128 if any JAX array is in double precision, and otherwise complex64; with `real=True`, the real
    types of those. Phases are always computed in double.
    """
    parts = {"phase": phase, "amplitude": amplitude}
    family = Sum(parts, (targets, sources), constants, options | {"tol": tol}, _is_array)
    return _run(family, g, shaped, list(filter(_is_array, [targets, sources, *(constants or {}).values()])))


def delay_and_sum(
    delay: str | Function,
    pixels: Any,
    stations: Any,
    times: Any,
    traces: jax.Array,
    *,
    weight: str | Function | None = None,
    constants: Mapping[str, Any] | None = None,
    tables: Mapping[str, Any] | None = None,
    **options: Any,
) -> jax.Array:
    """`pyibf.delay_and_sum(...).apply(traces)`, differentiable in the traces, the points, the constants and the tables.

    Parameters
    ----------
    delay, weight, pixels, stations, constants
        As the phase, the amplitude, the targets, the sources and the constants of `transform`.
    traces
        In the shape of the stations and then the times, with any batch axes in front.
    tables
        For each name, a `pyibf.Table`, or its arguments as a tuple: `(axes, values)` or `(axes, values, "linear")`.
        Those values may be a real JAX array. A function takes a table as a further argument of its name.
    times, options
        As for `pyibf.delay_and_sum`.
    """
    parts, options = {"delay": delay, "weight": weight}, options | {"times": times, "tables": tables}
    family = Image(parts, (pixels, stations), constants, options, _is_array)
    return _run(family, traces, True, family.parameters)


def _is_array(value: object) -> bool:
    return isinstance(value, jax.Array)


def _is_traced(array: jax.Array) -> bool:
    return isinstance(array, jax.core.Tracer)


def _run(family: Family, g: jax.Array, shaped: bool | None, parameters: list[jax.Array]) -> jax.Array:
    g, parameters = jnp.asarray(g), [jnp.asarray(parameter) for parameter in parameters]
    for device in (device for array in (g, *parameters) if not _is_traced(array) for device in array.devices()):
        if device.platform != "cpu":
            raise ValueError(f"an array is on {device}, but pyibf runs on the CPU; move it with `jax.device_put`")
    if any(map(jnp.iscomplexobj, parameters)):
        raise TypeError("points and constants must be real; give a complex constant as two")
    # Of the dtypes, since a weakly typed array would not count.
    dtype = jnp.result_type(jnp.float32, *(array.dtype for array in (g, *parameters)))
    g, *parameters = _varying_alike([g, *parameters])
    u: jax.Array = with_columns(
        family, g.astype(dtype), shaped, lambda g: _product(family, None, False, g, *parameters)
    )
    return u


def _varying_alike(arrays: list[jax.Array]) -> list[jax.Array]:
    """Inside `shard_map`, marks each as varying wherever any does. JAX then sums the gradients of shared ones."""
    if not hasattr(jax, "typeof"):
        return arrays
    axes = [_varying_axes(jax.typeof(array)) for array in arrays]
    missing = [tuple(frozenset().union(*axes) - own) for own in axes]
    vary = partial(jax.lax.pcast, to="varying") if hasattr(jax.lax, "pcast") else getattr(jax.lax, "pvary", None)
    return [vary(array, more) if vary and more else array for array, more in zip(arrays, missing, strict=True)]


def _varying_axes(kind: Any) -> frozenset[Any]:
    return frozenset(kind.mat.varying if hasattr(kind, "mat") else getattr(kind, "vma", ()))


def _on_host(*arrays: Any, family: Family, variable: str | None, adjoint: bool) -> NDArray[Any]:
    vectors, *parameters = map(np.asarray, arrays)
    return product(family, variable, adjoint, vectors, parameters)


def _result(vectors: Any, *_: Any, family: Family, variable: str | None, adjoint: bool) -> Any:
    shape, dtype = _layout(vectors, family, variable, adjoint)
    return vectors.update(shape=shape, dtype=dtype, weak_type=False)


def _layout(vectors: Any, family: Family, variable: str | None, adjoint: bool) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and the dtype of a product."""
    of_table = family.table_size(variable)
    is_real = of_table is not None or family.gives_real(adjoint=adjoint, of_real=vectors.dtype.kind != "c")
    dtype = result_type(is_real=is_real, is_single=is_single(vectors))
    return (*vectors.shape[:-2], of_table or family.shape[adjoint], vectors.shape[-1]), dtype


def _compiled(*arrays: jax.Array, family: Family, variable: str | None, adjoint: bool) -> Any:
    result = jax.ShapeDtypeStruct(*_layout(arrays[0], family, variable, adjoint))  # type: ignore[no-untyped-call]
    on_host = partial(_on_host, family=family, variable=variable, adjoint=adjoint)
    return jax.pure_callback(lambda *arrays: on_host(*arrays), result, *arrays)


def _batched(arrays: Any, axes: Any, **options: Any) -> tuple[Any, int]:
    """The axis of `vmap` goes first. A parameter that lacks it gets one of length 1."""
    count = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    vectors, *parameters = (
        array[None] if axis is None else jnp.moveaxis(array, axis, 0) for array, axis in zip(arrays, axes, strict=True)
    )
    return _multiply.bind(jnp.broadcast_to(vectors, (count, *vectors.shape[1:])), *parameters, **options), 0


# As a primitive it runs at once outside `jit`. A callback would be compiled there too, and a cache of JAX would then
# hold its operator for good.
_multiply: Any = jax.extend.core.Primitive("pyibf_multiply")
_multiply.def_impl(lambda *arrays, **options: jnp.asarray(_on_host(*arrays, **options)))
_multiply.def_abstract_eval(_result)
mlir.register_lowering(_multiply, mlir.lower_fun(_compiled, multiple_results=False))
batching.primitive_batchers[_multiply] = _batched


@partial(jax.custom_vjp, nondiff_argnums=(0, 1, 2))
def _product(family: Family, variable: str | None, adjoint: bool, *arrays: jax.Array) -> jax.Array:
    """An operator of a family, or a derivative of it, times the columns of a matrix."""
    return jnp.asarray(_multiply.bind(*arrays, family=family, variable=variable, adjoint=adjoint))


def _forward(family: Family, variable: str | None, adjoint: bool, *primals: Any) -> tuple[jax.Array, Any]:
    if variable is not None and any(primal.perturbed for primal in primals[1:]):
        raise NotImplementedError("pyibf has no second derivatives in the points or the constants")
    if family.table_size(variable) is not None:
        raise NotImplementedError("pyibf has no second derivatives in the values of a table")
    arrays = [jnp.asarray(primal.value) for primal in primals]
    # Only the structure of what is kept is known under `jit`, so that says which gradients are needed.
    needed = {number: () for number, primal in enumerate(primals) if primal.perturbed}
    return _product(family, variable, adjoint, *arrays), (arrays, needed)


def _backward(family: Family, variable: str | None, adjoint: bool, kept: Any, cotangent: Any) -> tuple[Any, ...]:
    (g, *parameters), needed = kept
    if isinstance(cotangent, jax.custom_derivatives.SymbolicZero):
        return (None,) * (1 + len(parameters))
    # JAX pairs a cotangent with a change without conjugating either.
    v = cotangent.conj()

    def multiply(variable: str | None, adjoint: bool, vectors: jax.Array) -> jax.Array:
        return _product(family, variable, adjoint, vectors, *parameters)

    def by_parameter(number: int) -> jax.Array:
        columns = gradient(family, number, multiply, jnp.concatenate, *((g, v) if adjoint else (v, g)))
        return jnp.stack(columns, -1).reshape(parameters[number].shape).astype(parameters[number].dtype)

    by_vectors = multiply(variable, not adjoint, v).conj() if 0 in needed else None
    if by_vectors is not None:
        by_vectors = (by_vectors if jnp.iscomplexobj(g) else by_vectors.real).astype(g.dtype)
    return by_vectors, *(by_parameter(k) if 1 + k in needed else None for k in range(len(parameters)))


_product.defvjp(_forward, _backward, symbolic_zeros=True)
