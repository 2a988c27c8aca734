"""Races whole jobs, from the user's arrays to the answer, on one thread. It needs Unix."""

import ctypes
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Mapping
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
OURS, ON_TWO = "pyibf", ", two threads"


@dataclass
class Race:
    tolerance: float
    ours: Callable[[int], tuple[Array, pyibf.Transform]]
    """From a number of threads to the answer and the operator that gave it."""
    tools: Mapping[str, Callable[[int], Array]]
    """From a number of threads to the answer."""
    error: Callable[[Array], float]
    """Of an answer, against sums that share no code with any of them."""
    applies: dict[str, float] = field(default_factory=dict)
    """For a job of several applies, each contender notes the seconds of its fastest here."""
    tools_take_threads: bool = True


@dataclass(frozen=True)
class Outcome:
    """Ours beside the fastest other tool."""

    tolerance: float
    method: str
    error: float
    seconds: float
    megabytes: float
    tool: str
    tool_megabytes: float
    ratio: float
    ratio_on_two_threads: float | None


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

    # Memory that was freed but kept would be used again unseen.
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=measure)
    child.start()
    sender.close()  # So that a child that dies is an error at once.
    found: float = receiver.recv()
    child.join()
    return found


def run(name: str, race: Race, *, print_stages: bool) -> Outcome:
    """The contenders take turns, so that a slow spell of the machine falls on all."""

    def answer(threads: int) -> Array:
        return race.ours(threads)[0]

    alone = {tool: partial(work, 1) for tool, work in {**race.tools, OURS: answer}.items()}
    # Before any library has threads, which a fork would not take along.
    memory = {tool: megabytes(work) for tool, work in alone.items()}
    threaded = {**race.tools, OURS: answer} if race.tools_take_threads else {OURS: answer}
    contenders = alone | {tool + ON_TWO: partial(work, 2) for tool, work in threaded.items()}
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

    report = race.ours(1)[1].report
    print(f"\n{name} at {race.tolerance:.0e}: {report.method}, with the error {report.evidence}")
    for tool, laps in times.items():
        apply = f", an apply {1e3 * race.applies[tool]:6.1f} ms" if tool in race.applies else ""
        peak = f"{memory[tool]:5.0f} MB" if tool in memory else " " * 8
        print(
            f"  {tool:42} error {errors[tool]:.1e}, {peak}, {1e3 * min(laps):8.2f} ms"
            f" (the first time {1e3 * laps[0]:8.2f}){apply}"
        )
    best = min(race.tools, key=lambda tool: min(times[tool]))
    ratio, on_two = min(times[OURS]) / min(times[best]), None
    verdict = f"{ratio:.2f} for the whole job"
    if race.applies:
        verdict += f", {race.applies[OURS] / min(race.applies[tool] for tool in race.tools):.2f} for an apply"
    if race.tools_take_threads:
        on_two = min(times[OURS + ON_TWO]) / min(min(times[tool + ON_TWO]) for tool in race.tools)
        verdict += f", {on_two:.2f} on two threads each"
    print(f"  pyibf / best tool: {verdict}", flush=True)
    if print_stages:
        lap = time.perf_counter()
        spent = stages(contenders[OURS])
        spent["the rest"] = time.perf_counter() - lap - sum(spent.values())
        print("\n".join(f"    {stage:32} {1e3 * seconds:8.2f} ms" for stage, seconds in spent.items()))
    ours = race.tolerance, report.method, errors[OURS], min(times[OURS]), memory[OURS]
    return Outcome(*ours, best, memory[best], ratio, on_two)
