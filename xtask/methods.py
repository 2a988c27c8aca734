"""Times `auto` beside every method that can be asked for, for `cargo xtask bench --methods`.

The sums are the jobs of jobs.py and the cases of the butterfly; arguments choose them by name. All run on one thread.
"""

import multiprocessing
import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jobs import APPLIES, JOBS, Job, transform
from phases import dot, fio_1d, fio_2d, fio_3d, modes
from table import Row, print_table

METHODS = "fourier", "delay", "matrix-free", "ibf", "skeleton", "asymptotic", "direct"
TURNS = 3
HOPELESS = 3.0
"""A method is stopped when it has taken this many times what `auto` takes in all, or a second if that is more."""
BUTTERFLY_SECONDS = 90.0
"""But `matrix-free` may take this long, since its build is set beside its apply."""
MEMORY_BUDGET = 8 * 10**9
"""Stored factors of the larger sums would fill the machine."""


class Times(NamedTuple):
    method: str
    build: float
    apply: float
    direct_share: float

    def total(self) -> float:
        return self.build + APPLIES * self.apply


class Choice(NamedTuple):
    name: str
    method: str
    ratio: float
    """The time of `auto` over that of the fastest method."""


def on_the_paper_s_grids(phase: Callable[[Any, Any], Any], count: int, dim: int, tolerance: float) -> Job:
    return Job(phase, (np.arange(count) / count,) * dim, (modes(count),) * dim, tolerance, {})


def radon(_: np.random.Generator) -> Job:
    panel = np.linspace(0, 4, 512), np.linspace(0, 0.6, 512)
    gather = np.linspace(0, 30, 512), np.linspace(0, 5, 512)
    return Job(lambda x, xi: xi[0] * np.sqrt(x[0] ** 2 + (x[1] * xi[1]) ** 2), panel, gather, 1e-6, {})


def light_curve(rng: np.random.Generator) -> Job:
    """So few observations that `delay`, with one station for each, comes close to `fourier`."""
    return Job(dot, (np.linspace(0.05, 24, 200_000),), rng.uniform(0, 3000, (300, 1)), 1e-3, {})


SUMS: dict[str, Callable[[np.random.Generator], Job]] = JOBS | {
    "light-curve": light_curve,
    "nufft-1d": lambda rng: Job(dot, (modes(2**20),), rng.random((2**20, 1)), 1e-7, {}),
    "fio-1d": lambda _: on_the_paper_s_grids(fio_1d, 2**16, 1, 1e-5),
    "fio-2d": lambda _: on_the_paper_s_grids(fio_2d, 256, 2, 1e-5),
    "fio-3d": lambda _: on_the_paper_s_grids(fio_3d, 64, 3, 1e-3),
    "radon": radon,
}


def measure(job: Job, method: str, send: Callable[[Times | None], None]) -> None:
    """Builds twice, since a new process first has to be given its memory, at a cost that varies widely."""
    make = partial(transform, job, 1, method, memory_budget=MEMORY_BUDGET)
    try:
        make()
    except (ValueError, MemoryError, RuntimeError):
        return send(None)
    start = time.perf_counter()
    op = make()
    build = time.perf_counter() - start
    g = np.random.default_rng(1).normal(size=op.shape[1]) + 0j
    send(Times(op.report.method, build, min(timeit.repeat(partial(op, g), number=1, repeat=3)), op.report.direct_share))


def within(seconds: float, job: Job, method: str) -> Times | None:
    """Runs in a process that can be stopped. None if the method refuses the sum, or takes longer."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=measure, args=(job, method, sender.send))
    child.start()
    sender.close()  # So that a child that dies is an error at once.
    times: Times | None = receiver.recv() if receiver.poll(seconds) else None
    child.kill()
    child.join()
    return times


def compare(name: str, job: Job) -> Choice:
    auto = within(BUTTERFLY_SECONDS, job, "auto")
    assert auto is not None, f"`auto` failed on {name}"
    limit = max(1.0, HOPELESS * auto.total())
    first = {method: within(BUTTERFLY_SECONDS if method == "matrix-free" else limit, job, method) for method in METHODS}
    best = {method: times for method, times in first.items() if times} | {"auto": auto}
    for method in [method for method, times in best.items() if times.total() <= limit] * (TURNS - 1):
        old, new = best[method], within(limit, job, method) or best[method]
        best[method] = old._replace(build=min(old.build, new.build), apply=min(old.apply, new.apply))
    auto, butterfly = best.pop("auto"), best.get("matrix-free")
    fastest = min(best.values(), key=Times.total)
    build = ""
    if butterfly and butterfly.direct_share < 0.5:
        build = f"{butterfly.build:8.2f} {butterfly.apply:8.3f} {butterfly.build / butterfly.apply:6.1f}"
    ratio = auto.total() / fastest.total()
    print(f"{name:14} {auto.method:12} {auto.total():7.2f}  {fastest.method:12} {ratio:5.2f}  {build}", flush=True)
    return Choice(name, auto.method, ratio)


def summary(method: str, choices: list[Choice]) -> Row:
    ratios = [f"{each.name} {each.ratio:.2f}" for each in choices if each.method == method]
    return {"`auto` takes": f"`{method}`", "for these sums, with their ratios": ", ".join(ratios)}


if __name__ == "__main__":
    print(f"Seconds for set-up and {APPLIES} applies by `auto`, and that over the time of the fastest named method.")
    print(
        "Then the seconds of a build and of an apply by `matrix-free`, and their ratio, unless it mostly sums directly."
    )
    rows = [compare(chosen, SUMS[chosen](np.random.default_rng(0))) for chosen in sys.argv[1:] or SUMS]
    print_table("auto", [summary(method, rows) for method in METHODS if any(row.method == method for row in rows)])
