"""Races whole jobs, from the user's arrays to the answer, on one thread. It needs Unix."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import pyibf
from pyibf._native import stages

Array = NDArray[Any]

LEAST_TURNS, MOST_TURNS = 3, 25
SECONDS = 4.0
"""Past the least turns, no more are begun after this long."""
OURS, ON_TWO = "pyibf", "pyibf on two threads"


@dataclass
class Race:
    tolerance: float
    ours: Callable[[int], tuple[Array, pyibf.Transform]]
    """From a number of threads to the answer and the operator that gave it."""
    tools: dict[str, Callable[[], Array]]
    error: Callable[[Array], float]
    """Of an answer, against sums that share no code with any of them."""
    applies: dict[str, float] = field(default_factory=dict)
    """For a job of several applies, each contender notes the seconds of its fastest here."""


def relative(found: Array, exact: Array) -> float:
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def megabytes(work: Callable[[], object]) -> float:
    """The peak memory of `work` above that before it, in a process of its own."""

    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1e-6 if sys.platform == "darwin" else 1.024e-3)

    def measure() -> None:
        before = peak()
        work()
        sender.send(peak() - before)

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=measure)
    child.start()
    sender.close()  # So that a child that dies is an error at once.
    found: float = receiver.recv()
    child.join()
    return found


def run(name: str, race: Race, *, print_stages: bool) -> None:
    """The contenders take turns, so that a slow spell of the machine falls on all."""

    def answer(threads: int) -> Array:
        return race.ours(threads)[0]

    contenders = race.tools | {OURS: partial(answer, 1), ON_TWO: partial(answer, 2)}
    times: dict[str, list[float]] = {tool: [] for tool in contenders}
    errors, start = {}, time.perf_counter()
    for turn in range(MOST_TURNS):
        if turn >= LEAST_TURNS and time.perf_counter() - start > SECONDS:
            break
        for tool, work in contenders.items():
            lap = time.perf_counter()
            result = work()
            times[tool].append(time.perf_counter() - lap)
            errors[tool] = race.error(result)
    memory = {tool: megabytes(work) for tool, work in contenders.items()}

    report = race.ours(1)[1].report
    print(f"\n{name} at {race.tolerance:.0e}: {report.method}, with the error {report.evidence}")
    for tool, laps in times.items():
        apply = f", an apply {1e3 * race.applies[tool]:6.1f} ms" if race.applies else ""
        print(
            f"  {tool:34} error {errors[tool]:.1e}, {memory[tool]:5.0f} MB, {1e3 * min(laps):8.2f} ms"
            f" (the first time {1e3 * laps[0]:8.2f}){apply}"
        )
    best = min(race.tools, key=lambda tool: min(times[tool]))
    verdict = f"{min(times[OURS]) / min(times[best]):.2f} for the whole job"
    if race.applies:
        verdict += f", {race.applies[OURS] / min(race.applies[tool] for tool in race.tools):.2f} for an apply"
    print(f"  pyibf / best tool: {verdict}", flush=True)
    if print_stages:
        lap = time.perf_counter()
        spent = stages(contenders[OURS])
        spent["the rest"] = time.perf_counter() - lap - sum(spent.values())
        print("\n".join(f"    {stage:32} {1e3 * seconds:8.2f} ms" for stage, seconds in spent.items()))
