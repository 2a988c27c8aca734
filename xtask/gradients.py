"""Times a build and an apply, and a step of a fit: the same with the gradient in moved sources, on one thread.

`cargo xtask bench --gradients` runs it.
"""

import itertools
import timeit
from functools import partial
from typing import Any

import numpy as np
import torch
from phases import dot, fio_2d
from table import power, print_table, rounded

import pyibf
import pyibf.torch

SIZE = 256
STEPS = itertools.count()


def cases(rng: np.random.Generator) -> dict[str, tuple[Any, pyibf.Grid, Any]]:
    """For each its phase, its targets, and its sources in 2D."""
    pixels, count = pyibf.Grid(*[np.arange(SIZE) / SIZE] * 2), SIZE**2
    frequencies = rng.uniform(-SIZE / 2, SIZE / 2, (count, 2))
    traces = np.column_stack([np.repeat(rng.uniform(0, 1, 64), 1024), np.tile(np.linspace(20, 120, 1024), 64)])
    return {
        "MRI samples": (dot, pixels, frequencies),
        "generalised Radon": (fio_2d, pixels, frequencies),
        "stations": (lambda x, xi: xi[1] * np.hypot(x[0] - xi[0], x[1] + 0.3), pixels, traces),
    }


def value(phase: Any, targets: Any, sources: Any, g: Any, **options: Any) -> str:
    op = pyibf.Transform(phase, targets, sources, **options)
    op @ g
    return op.report.method


def with_gradient(phase: Any, targets: Any, sources: Any, g: Any, **options: Any) -> None:
    # The first coordinate moves a little in every step. The last may be a frequency, which stays.
    moved = sources + np.outer(np.sin(1e3 * sources[:, 0] + next(STEPS)), [1e-5 * np.ptp(sources[:, 0]), 0])
    learnt = torch.tensor(moved, requires_grad=True)
    loss: Any = pyibf.torch.transform(phase, targets, learnt, torch.tensor(g), **options).abs().sum()
    loss.backward()


if __name__ == "__main__":
    torch.set_num_threads(1)
    generator = np.random.default_rng(0)
    rows = []
    for name, problem in cases(generator).items():
        arguments, row = (*problem, generator.normal(size=2 * SIZE**2).view(complex)), {"sources": name}
        for tol in 1e-4, 1e-7:
            calls = [partial(work, *arguments, tol=tol, threads=1) for work in (value, with_gradient)]
            plain, both = np.min([[timeit.timeit(call, number=1) for call in calls] for _ in range(3)], axis=0)
            row[f"at {power(tol, 0)}: method, s, ratio"] = f"`{calls[0]()}`, {rounded(both)}, {both / plain:.1f}"
        rows.append(row)
    print_table("gradients", rows)
