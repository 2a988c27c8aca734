"""`delay_and_sum` for `pyibf.torch` and `pyibf.jax`. The values of its tables may be parameters too."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ._arrays import Reals, numbers
from ._gradients import Sum
from ._imaging import delay_and_sum
from ._kernel import Function
from ._native import is_real
from ._options import natives
from ._table import Table
from ._transform import Transform

# One at which no term is likely to vanish.
ANY_VALUE = 0.7310585786


class Image(Sum):
    """The image of one call. The values of tables follow its other parameters."""

    def __init__(
        self,
        parts: Mapping[str, str | Function | None],
        sides: tuple[Any, Any],
        constants: Mapping[str, Any] | None,
        options: Mapping[str, Any],
        is_parameter: Callable[[Any], bool],
    ) -> None:
        tables = dict(options.get("tables") or {})
        given = {name: table for name, table in tables.items() if isinstance(table, tuple)}
        learnt = {name: table for name, table in given.items() if is_parameter(table[1])}
        for name, (axes, values, *method) in given.items():
            # Of a parameter, only the shape may be known.
            tables[name] = Table(axes, np.zeros(values.shape) if name in learnt else values, *method)
        super().__init__(parts, sides, constants, {**options, "tables": tables}, is_parameter)
        self._learnt = {name: (axes, *method) for name, (axes, _, *method) in learnt.items()}
        self._sizes = {name: math.prod(table[1].shape) for name, table in learnt.items()}
        self._parameters += [table[1] for table in learnt.values()]

        self.shapes = self.shapes[0], (*self.shapes[1], numbers("times", options["times"], real=True).size)
        self.shape = self.shape[0], math.prod(self.shapes[1])
        for name in set(learnt) - set(re.findall(r"\w+", " ".join(self._texts.values()))):
            raise ValueError(
                f"the kernel does not use the table {name}; a function must take it as an argument of that name"
            )
        # The dtype of the image must be known before the constants are.
        named = [(name, ANY_VALUE) for name in self._names]
        has_real_weight = is_real(self._texts.get("weight", "1"), named, list(natives(self._tables).items()))
        self._is_real = options.get("carrier") is None and not options.get("analytic") and has_real_weight

    def gives_real(self, *, adjoint: bool, of_real: bool) -> bool:
        return of_real and self._is_real

    def table_size(self, variable: str | None) -> int | None:
        return None if variable is None else self._sizes.get(variable)

    def variables(self, number: int) -> tuple[int | None, list[str]]:
        place = number - len(self._places)
        return super().variables(number) if place < 0 else (None, [list(self._learnt)[place]])

    def _build(self, parameters: Sequence[Reals]) -> Transform:
        pixels, stations, constants = self._inputs_at(parameters[: len(self._places)])
        for (name, (axes, *method)), values in zip(self._learnt.items(), parameters[len(self._places) :], strict=True):
            self._tables[name] = Table(axes, values, *method)
        self._confirm_all(pixels, stations, constants)
        options: dict[str, Any] = self._options | {
            "weight": self._texts.get("weight"),
            "constants": constants,
            "tables": self._tables,
        }
        return delay_and_sum(self._texts["delay"], pixels, stations, **options)
