"""Transforms that JAX can differentiate and transpose. They run on the CPU."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ._arrays import is_single
from ._gradients import (
    Family,
    Fixed,
    Sum,
    gradient,
    layout,
    no_second_derivatives,
    no_tangent_of_a_table,
    product,
    tangent,
    with_columns,
)
from ._image_gradients import Image
from ._kernel import Function

try:
    import jax
    import jax.extend.core
    import jax.numpy as jnp
    from jax.interpreters import ad as differentiation
    from jax.interpreters import batching, mlir
except ImportError as missing:
    raise ImportError("pyibf.jax needs JAX; `pip install jax`") from missing

# Its functions have no annotations.
ad: Any = differentiation

__all__ = ["apply", "delay_and_sum", "transform"]


def apply(op: Any, g: jax.Array, *, shaped: bool | None = None) -> jax.Array:
    """`op @ g` for an operator of pyibf or any LinearOperator. JAX knows that it is linear in g.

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
    return _run(family, g, shaped, family.take_parameters())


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
    return _run(family, traces, True, family.take_parameters())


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
        raise TypeError("points and constants with gradients must be real; give a complex constant as two")
    # Of the dtypes, since a weakly typed array would not count.
    dtype = jnp.result_type(jnp.float32, *(array.dtype for array in (g, *parameters)))
    g, *parameters = _varying_alike([g, *parameters])
    u: jax.Array = with_columns(
        family,
        g.astype(dtype),
        shaped,
        lambda g: _multiply.bind(g, *parameters, family=family, variable=None, adjoint=False),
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
    rows, dtype = layout(family, variable, adjoint, of_real=vectors.dtype.kind != "c", is_single=is_single(vectors))
    return (*vectors.shape[:-2], rows, vectors.shape[-1]), dtype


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


def _over_leading_axes(function: Callable[..., jax.Array], vectors: jax.Array, *others: jax.Array) -> jax.Array:
    """Calls `function` with a matrix, whatever axes of `vmap` lie before. In the `others`, those may be 1 long."""
    if vectors.ndim == 2:
        return function(vectors, *others)
    axes = [None if len(other) == 1 else 0 for other in others]
    others = tuple(other[0] if axis is None else other for other, axis in zip(others, axes, strict=True))
    return jax.vmap(partial(_over_leading_axes, function), (0, *axes))(vectors, *others)


def _differentiated(primals: Any, tangents: Any, *, family: Family, variable: str | None, adjoint: bool) -> Any:
    """The product and its change, which is linear in the `tangents`. JAX makes reverse mode of that."""
    (vectors, *parameters), options = primals, {"family": family, "variable": variable, "adjoint": adjoint}
    changed = [number for number, change in enumerate(tangents[1:]) if not isinstance(change, ad.Zero)]
    if family.table_size(variable) is not None or (changed and variable is not None):
        raise no_second_derivatives(family, variable)

    def by_parameter(number: int, vectors: jax.Array, change: jax.Array, *parameters: jax.Array) -> jax.Array:
        def multiply(variable: str, vectors: jax.Array) -> jax.Array:
            return jnp.asarray(_multiply.bind(vectors, *parameters, **options | {"variable": variable}))

        if family.table_size(family.variables(number)[1][0]) is not None:
            return jnp.asarray(
                _by_table.bind(change, vectors, *parameters, family=family, number=number, adjoint=adjoint)
            )
        return jnp.asarray(tangent(family, number, adjoint, multiply, vectors, change.astype(vectors.real.dtype)))

    terms = [_over_leading_axes(partial(by_parameter, k), vectors, tangents[1 + k], *parameters) for k in changed]
    if not isinstance(tangents[0], ad.Zero):
        terms.append(_multiply.bind(tangents[0], *parameters, **options))
    return _multiply.bind(*primals, **options), sum(terms[1:], terms[0])


def _transposed(cotangent: Any, vectors: Any, *parameters: Any, adjoint: bool, **options: Any) -> tuple[Any, ...]:
    if not ad.is_undefined_primal(vectors) or any(map(ad.is_undefined_primal, parameters)):
        raise TypeError("a transform of pyibf is linear only in the values that it sums")
    # JAX pairs a cotangent with a change without conjugating either.
    values = ad.instantiate_zeros(cotangent).conj()
    product = _multiply.bind(values, *parameters, adjoint=not adjoint, **options).conj()
    dtype = vectors.aval.dtype
    return (product if dtype.kind == "c" else product.real).astype(dtype), *[None] * len(parameters)


# An operator of a family, or a derivative of it, times the columns of a matrix. As a primitive it runs at once outside
# `jit`. A callback would be compiled there too, and a cache of JAX would then hold its operator for good.
_multiply: Any = jax.extend.core.Primitive("pyibf_multiply")
_multiply.def_impl(lambda *arrays, **options: jnp.asarray(_on_host(*arrays, **options)))
_multiply.def_abstract_eval(_result)
mlir.register_lowering(_multiply, mlir.lower_fun(_compiled, multiple_results=False))
batching.primitive_batchers[_multiply] = _batched
ad.primitive_jvps[_multiply] = _differentiated
ad.primitive_transposes[_multiply] = _transposed


def _gradient_of_table(
    cotangent: Any, change: Any, vectors: jax.Array, *parameters: jax.Array, family: Family, number: int, adjoint: bool
) -> tuple[Any, ...]:
    def multiply(variable: str, adjoint: bool, vectors: jax.Array) -> Any:
        return _multiply.bind(vectors, *parameters, family=family, variable=variable, adjoint=adjoint)

    v = ad.instantiate_zeros(cotangent).conj()
    (slopes,) = gradient(family, number, multiply, jnp.concatenate, *((vectors, v) if adjoint else (v, vectors)))
    return slopes.reshape(change.aval.shape).astype(change.aval.dtype), *[None] * (1 + len(parameters))


def _only_transposed(*_: Any, **__: Any) -> NoReturn:
    raise no_tangent_of_a_table()


def _table_batched(arrays: Any, axes: Any, **options: Any) -> tuple[Any, int]:
    """A loop, whose transpose JAX knows."""
    count = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    slices = (
        [
            array if axis is None else jax.lax.index_in_dim(array, index, axis, False)
            for array, axis in zip(arrays, axes, strict=True)
        ]
        for index in range(count)
    )
    return jnp.stack([_by_table.bind(*each, **options) for each in slices]), 0


# The change of a product with that of the values of a table. Only its transpose can run.
_by_table: Any = jax.extend.core.Primitive("pyibf_by_table")
_by_table.def_impl(_only_transposed)
_by_table.def_abstract_eval(lambda _, vectors, *others, number, **options: _result(vectors, variable=None, **options))
mlir.register_lowering(_by_table, _only_transposed)
batching.primitive_batchers[_by_table] = _table_batched
ad.primitive_transposes[_by_table] = _gradient_of_table
