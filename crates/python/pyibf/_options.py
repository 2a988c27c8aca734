"""The kernel and the options of a build, as the native code takes them."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._arrays import numbers, plain
from ._kernel import Batched, Function, Pairs, compile_part
from ._native import NativeTable
from ._table import Table, nan_outside_tables

MAX_THREADS = 1024

Compiled = str | Batched | None


def compiled(
    names: tuple[str, str] | None,
    phase: str | Function,
    amplitude: str | Function | None,
    pairs: Pairs,
    tables: Mapping[str, Table] | None,
) -> tuple[tuple[Compiled, Compiled], list[tuple[str, NativeTable]]]:
    """The phase and the amplitude, confirmed on `pairs`, and the tables that they call.

    Messages call the two by their `names`. Without names, `phase` is a whole kernel, and becomes the amplitude.
    """
    named = natives(tables)
    with nan_outside_tables():
        if names is None:
            return (None, compile_part("kernel", phase, pairs, named)), list(named.items())
        first = compile_part(names[0], phase, pairs, named)
        second = None if amplitude is None else compile_part(names[1], amplitude, pairs, named)
    return (first, second), list(named.items())


def natives(tables: Mapping[Any, Table] | None) -> dict[Any, NativeTable]:
    if not all(isinstance(table, Table) for table in (tables or {}).values()):
        raise TypeError("tables must map each name to a pyibf.Table")
    return {name: table._native for name, table in (tables or {}).items()}


def checked_options(
    *,
    constants: Mapping[str, complex] | None,
    tol: float | None,
    method: str,
    threads: int | None,
    expected_applies: int | None,
    memory_budget: float | None,
    seed: int,
    check: bool | None,
    single_precision: bool,
    is_real: bool = False,
    order: int | None = None,
    compress: float | None = None,
    singular_point: Sequence[float] | None = None,
    centre_half_width: float | None = None,
) -> dict[str, Any]:
    if memory_budget is not None and not memory_budget > 0:
        raise ValueError(f"memory_budget is {memory_budget}; give a number of bytes above 0")
    centre = None if singular_point is None else numbers("singular_point", singular_point, real=True)
    return {
        "constants": named_numbers(constants),
        "tol": real("tol", tol),
        "method": str(method),
        "threads": None if threads is None else whole("threads", threads, 1, MAX_THREADS),
        "expected_applies": None if expected_applies is None else whole("expected_applies", expected_applies),
        "memory_budget": None if memory_budget is None else int(min(memory_budget, 2**63)),
        "seed": whole("seed", seed),
        "check": None if check is None else bool(check),
        "single_precision": bool(single_precision),
        "real": bool(is_real),
        "order": None if order is None else whole("order", order),
        "compress": real("compress", compress),
        "singular_point": None if centre is None else centre.ravel().tolist(),
        "centre_half_width": real("centre_half_width", centre_half_width),
    }


def named_numbers(constants: Mapping[str, complex] | None) -> list[tuple[str, float]]:
    """As a formula takes them: the imaginary part of `k` has the name `k.imag`."""
    named = []
    for name, value in (constants or {}).items():
        number = plain(name, value, real=False).item()
        named.append((name, float(number.real)))
        if np.iscomplexobj(number):
            named.append((f"{name}.imag", float(number.imag)))
    return named


def whole(name: str, value: int, least: int = 0, most: int = 2**64 - 1) -> int:
    if not hasattr(value, "__index__") or not least <= operator.index(value) <= most:
        allowed = f"from {least} to {most}" if most <= MAX_THREADS else f"of {least} or more"
        raise ValueError(f"{name} is {value!r}; give a whole number {allowed}")
    return operator.index(value)


def real(name: str, value: float | None) -> float | None:
    return value if value is None or type(value) is float else float(numbers(name, value, real=True).item())
