"""Fails if a Rust, C or Python program that was written against a release could stop working."""

import shutil
import sys

import names
import rust_interface
from commands import ROOT, WORK, run

FIRST_CRATES = [
    "chebyshev",
    "trees",
    "lowrank",
    "sparse-factor",
    "kernel",
    "butterfly",
    "formula",
    "ibf",
    "mibf",
    "transform",
]
# The commit of each release, and the folders of its library crates.
RELEASES = {"2ffad7a": FIRST_CRATES, "163541c": [*FIRST_CRATES, "nufft", "fourier", "delay"]}
# A default that only says "as you see fit" now. `check=True` does what it did, and the promise is the same.
WIDENED = {f"{module}.Transform.__init__ takes check=True" for module in ("__init__", "mpi")}


def main() -> None:
    # All are copies, with new file times: cargo would otherwise take one's build for another's.
    for name in [*RELEASES, "today"]:
        shutil.rmtree(WORK / name, ignore_errors=True)
    for commit in RELEASES:
        (WORK / commit).mkdir(parents=True)
        run("git", "archive", "--output", WORK / "release.tar", commit)
        run("tar", "-xmf", WORK / "release.tar", folder=WORK / commit)
        for facts in names.of_c, names.of_python:
            if lost := facts(WORK / commit) - facts(ROOT) - WIDENED:
                sys.exit("\n    ".join([f"These held in {commit}, and no longer do:", *sorted(lost)]))

    rust_interface.install_tool()
    before = {commit: rust_interface.describe(WORK / commit, folders) for commit, folders in RELEASES.items()}
    today = shutil.copytree(
        ROOT, WORK / "today", ignore=shutil.ignore_patterns("target", ".*"), copy_function=shutil.copy
    )
    after = rust_interface.describe(today, max(RELEASES.values(), key=len))
    for commit in RELEASES:
        rust_interface.compare(WORK / commit, today, before[commit], after)
    print(f"The Rust, C and Python interfaces of {' and '.join(RELEASES)} are whole.")


if __name__ == "__main__":
    main()
