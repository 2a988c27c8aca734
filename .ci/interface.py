"""Fails if a Rust program that was written against release 1 could stop compiling.

cargo-semver-checks compares each crate's items. It does not see the types in a signature, nor what one crate
re-exports from another. So release 1's example programs, and a `use` of each of its re-exports, are compiled too.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

RELEASE = "2ffad7a"
TOOL_VERSION = "0.51.0"
# The library crates of that release, by their folders.
FOLDERS = "chebyshev trees lowrank sparse-factor kernel butterfly formula ibf mibf transform"
PACKAGES = {folder: folder if folder in ("ibf", "mibf") else f"ibf-{folder}" for folder in FOLDERS.split()}

ROOT = Path(__file__).resolve().parents[1]
WORK = ROOT / "target" / "interface"
TOOLS = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "ibf-ci"


def run(*command: str | Path, folder: Path = ROOT, **variables: str) -> None:
    if subprocess.run(command, cwd=folder, env=os.environ | variables).returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}")


def cargo(workspace: Path, *arguments: str) -> None:
    """Runs on all the crates, in a target folder that both versions share for their dependencies."""
    packages = [f"--package={package}" for package in PACKAGES.values()]
    # Stable Rust writes JSON only with RUSTC_BOOTSTRAP. The flags are those that the tool would use itself.
    flags = "-Zunstable-options --output-format=json --document-private-items --document-hidden-items --cap-lints=allow"
    variables = {"CARGO_TARGET_DIR": str(WORK / "target"), "RUSTC_BOOTSTRAP": "1", "RUSTDOCFLAGS": flags}
    run("cargo", *arguments, "--quiet", *packages, folder=workspace, **variables)


def describe(workspace: Path, name: str) -> dict[str, Path]:
    """Has rustdoc describe each crate of `workspace`, and returns the files by folder."""
    written, kept = WORK / "target" / "doc", WORK / name
    for stale in written, kept:
        shutil.rmtree(stale, ignore_errors=True)
    cargo(workspace, "doc", "--lib", "--no-deps")
    written.rename(kept)
    return {folder: kept / f"{package.replace('-', '_')}.json" for folder, package in PACKAGES.items()}


def imports(description: Path) -> str:
    """A program that names everything that the top of a crate re-exports and does not hide."""
    crate = json.loads(description.read_text())
    items = [crate["index"][str(item)] for item in crate["index"][str(crate["root"])]["inner"]["module"]["items"]]
    shown = [item for item in items if item["visibility"] == "public" and "hidden" not in str(item["attrs"])]
    names = [item["inner"]["use"]["name"] for item in shown if "use" in item["inner"]]
    return f"#![allow(unused_imports)]\nuse {description.stem}::{{{', '.join(names)}}};\nfn main() {{}}\n"


def main() -> None:
    # No registry has a binary of it. Unoptimised, it builds several times sooner and is fast enough.
    profile = {"OPT_LEVEL": "0", "LTO": "off", "CODEGEN_UNITS": "16"}
    unoptimised = {f"CARGO_PROFILE_RELEASE_{key}": value for key, value in profile.items()}
    tool = f"cargo-semver-checks@{TOOL_VERSION}"
    run("cargo", "install", "--quiet", "--locked", "--root", TOOLS, tool, folder=ROOT, **unoptimised)

    # Both are copies, with new file times: cargo would otherwise take one's build for the other's.
    old, new = WORK / "release", WORK / "today"
    for copy in old, new:
        shutil.rmtree(copy, ignore_errors=True)
    old.mkdir(parents=True)
    run("git", "archive", "--output", WORK / "release.tar", RELEASE)
    run("tar", "-xmf", WORK / "release.tar", folder=old)
    before = describe(old, "before")
    shutil.copytree(ROOT, new, ignore=shutil.ignore_patterns("target", ".*"), copy_function=shutil.copy)
    after = describe(new, "after")

    for folder in PACKAGES:
        # Naming the kind of release makes it look for breaks, whatever the two version numbers say.
        versions = "--baseline-rustdoc", before[folder], "--current-rustdoc", after[folder]
        run(TOOLS / "bin" / "cargo-semver-checks", "semver-checks", "--release-type", "minor", *versions)

        examples = new / "crates" / folder / "examples"
        shutil.copytree(old / "crates" / folder / "examples", examples, dirs_exist_ok=True)
        (examples / f"{before[folder].stem}_imports.rs").write_text(imports(before[folder]))
    cargo(new, "check", "--examples")
    print("The Rust interface of release 1 is whole.")


if __name__ == "__main__":
    main()
