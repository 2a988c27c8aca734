"""Where the comparison of interfaces works, and how it runs other programs."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WORK = ROOT / "target" / "interface"


def run(*command: str | Path, folder: Path = ROOT, variables: dict[str, str] | None = None) -> None:
    if subprocess.run(command, cwd=folder, env=os.environ | (variables or {})).returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}")
