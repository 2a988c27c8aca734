"""Runs where mpi4py is installed, with the mpiexec that lies beside Python or on the PATH."""

import importlib.util
import pathlib
import shutil
import subprocess
import sys

import pytest

HERE = pathlib.Path(__file__).parent
MPIEXEC = shutil.which("mpiexec", path=pathlib.Path(sys.executable).parent) or shutil.which("mpiexec")
needs_mpi = pytest.mark.skipif(not (MPIEXEC and importlib.util.find_spec("mpi4py")), reason="needs mpi4py and mpiexec")


def on_ranks(count, program, *arguments):
    command = [MPIEXEC, "-n", str(count), sys.executable, "-m", "mpi4py", program, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


@needs_mpi
@pytest.mark.parametrize("count", [2, 3, 4])
def test_results_and_shared_errors(count):
    methods = "grids_and_scattered_points", "slabs_in_single_precision", "stored_factors", "images_from_traces"
    done = on_ranks(count, HERE / "mpi/on_every_rank.py", *methods, "least_squares", "faults")
    assert done.returncode == 0 and done.stdout.count("passed") == count, done.stderr


@needs_mpi
def test_a_killed_rank_ends_the_job():
    done = on_ranks(3, HERE / "mpi/on_every_rank.py", "a_rank_is_killed")
    assert done.returncode != 0 and "passed" not in done.stdout and "Killed" in done.stdout + done.stderr


@needs_mpi
def test_the_program_in_the_manual(tmp_path):
    page = (HERE.parents[2] / "docs/mpi.md").read_text(encoding="utf-8")
    (tmp_path / "radon.py").write_text(page.split("```py\n")[1].split("```")[0], encoding="utf-8")
    done = on_ranks(2, tmp_path / "radon.py")
    assert done.returncode == 0 and done.stdout.count("65536 × 65536") == 2, done.stderr


def test_the_package_does_not_load_mpi_and_says_what_is_missing():
    code = "import sys, pyibf; assert 'mpi4py' not in sys.modules; sys.modules['mpi4py'] = None; import pyibf.mpi"
    assert (
        "pip install mpich mpi4py"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )
