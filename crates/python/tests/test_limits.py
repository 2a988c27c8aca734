"""Budgets, interruptions, and messages that are true."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import pyibf

X, TIMES = np.linspace(0, 1, 40), np.arange(200) / 100


def test_an_image_that_cannot_fit_is_refused_before_it_is_allocated():
    axis = np.linspace(0, 1, 60_000)
    with pytest.raises(MemoryError, match="budget"):
        pyibf.delay_and_sum("hypot(x0 - xi, x1)", pyibf.Grid(axis, axis), X, TIMES, memory_budget=1e10)
    with pytest.raises(MemoryError, match="narrower band"):
        pyibf.delay_and_sum("7*(x + xi)", X, np.linspace(0, 1, 2000), TIMES, memory_budget=1e8, method="matrix-free")
    assert pyibf.delay_and_sum("9*(x + xi)", X, np.linspace(0, 1, 2000), TIMES, memory_budget=1e8).report.bytes < 1e8


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_a_small_budget_is_kept():
    code = """
import re, numpy as np, pyibf
peak = lambda: 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
x = np.linspace(0, 1, 3000) + 1e-4
build = lambda x, **more: pyibf.Transform.from_kernel("1/(x+xi-1)", x, x, memory_budget=5e6, threads=2, **more)
build(x[::10])
before = peak()
build(x, expected_applies=100)
print(peak() - before)
"""
    # The allocator and the pages of code that are touched for the first time have some room.
    assert int(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout) < 1e7


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("as_traces", [False, True])
def test_ctrl_c_ends_the_stage_of_an_image_that_it_falls_in(as_traces):
    fractions = []

    def progress(stage, fraction):
        if fraction > 0 and not fractions:
            os.kill(os.getpid(), signal.SIGINT)
        if fraction > 0 or fractions:
            fractions.append((stage, fraction))

    axis, stations = np.linspace(0, 1, 500), np.linspace(0, 1, 2000)
    pixels, options = pyibf.Grid(axis, axis), {"method": "delay", "progress": progress}
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            if as_traces:
                pyibf.delay_and_sum("hypot(x0 - xi, x1)", pixels, stations[::4], TIMES, expected_applies=99, **options)
            else:
                pyibf.Transform("xi1*hypot(x0 - xi0, x1)", pixels, pyibf.Grid(stations, np.arange(32)), **options)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert fractions[-1][0] == fractions[0][0] and fractions[-1][1] < 0.9


def test_without_a_check_none_runs(rng):
    for check in True, False:
        stages = set()
        options = {"check": check, "progress": lambda stage, _, stages=stages: stages.add(stage)}
        op = pyibf.Transform("x*xi", rng.random(20_000), np.arange(20_000), **options)
        assert op.report.method == "fourier"
        assert ("checking" in stages) == (op.report.error is not None) == check


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: pyibf.delay_and_sum("x + xi", X, X, TIMES, band=(30, 30)), ValueError, "must rise"),
        (
            lambda: pyibf.delay_and_sum("x + xi0", X, np.ones((3, 8)), TIMES),
            ValueError,
            "is 8; a station has at most 7",
        ),
        (lambda: pyibf.delay_and_sum("x + xi", X, X, TIMES) @ np.full(8000, 1e308), OverflowError, "overflows"),
        (
            lambda: pyibf.Transform("x*xi", X, X).derivative("x").derivative("x"),
            ValueError,
            "second derivatives are not",
        ),
        (
            lambda: pyibf.Transform("c*x*xi", X, X, constants={"c": 1j}),
            ValueError,
            "`c` is complex, but the phase is real",
        ),
    ],
)
def test_a_refusal_names_the_true_cause(call, kind, words):
    with pytest.raises(kind, match=words):
        call()


def test_an_exact_fourier_transform_near_the_floor_is_not_called_inexact(rng):
    for tol in 1e-14, 2e-14, 3e-14, 5e-14:
        op = pyibf.Transform("x*xi", rng.random(9000), np.linspace(-3, 3, 9000), tol=tol)
        assert "nearly" not in op.report.explain()
