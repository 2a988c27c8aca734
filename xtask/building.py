"""Times the README's commands on a copy of a commit, with nothing built. `cargo xtask bench --building` runs it.

The commit is the last one, unless an argument names another.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from table import Row, print_table

ROOT = Path(__file__).resolve().parents[1]


def timed(command: str, folder: str) -> Row:
    # Cargo describes the package that started this in variables, which a user's shell does not have.
    variables = {
        name: value for name, value in os.environ.items() if not name.startswith(("CARGO_PKG", "CARGO_TARGET"))
    }
    start, before = time.perf_counter(), os.times()
    subprocess.run(command.split(), cwd=folder, env=variables, stdout=sys.stderr, check=True)
    after = os.times()
    busy = after.children_user + after.children_system - before.children_user - before.children_system
    return {"command": f"`{command}`", "seconds": round(time.perf_counter() - start), "CPU seconds": round(busy)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as copy:
        subprocess.run(["git", "clone", "--quiet", ROOT, copy], check=True)
        subprocess.run(["git", "checkout", "--quiet", *sys.argv[1:2]], cwd=copy, check=True)
        subprocess.run(["cargo", "fetch", "--quiet"], cwd=copy, check=True)
        print_table("building", [timed(each, copy) for each in ("cargo run --bin ibf -- demo", "cargo xtask test")])
