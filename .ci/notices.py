"""Writes the licence notices of all that the wheel and the C library link. `--check` fails if they are out of date."""

import json
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

from commands import ROOT

FILE = ROOT / "docs" / "third-party-notices.txt"
TARGETS = "x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu", "aarch64-apple-darwin", "x86_64-pc-windows-msvc"
NOTICE = re.compile("licen[cs]e|copying|copyright|notice", re.IGNORECASE)
HEAD = """The Python package pyibf and the C library libibf contain code from these projects, under the terms below.
Where a project offers a choice that includes the MIT licence, we use it under that. `.ci/notices.py` writes this file.
"""


def cargo(*arguments: str) -> str:
    return subprocess.run(["cargo", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def linked() -> list[Any]:
    """The packages of others, as `cargo metadata` describes them. Macros and build scripts leave no code of theirs."""
    choice = "--package=ibf-python --package=ibf-capi --features=ibf-python/extension --edges=normal,no-proc-macro"
    tree = cargo("tree", "--locked", "--prefix=none", *choice.split(), *(f"--target={each}" for each in TARGETS))
    names = {tuple(line.split()[:2]) for line in tree.splitlines()}
    packages = json.loads(cargo("metadata", "--locked", "--all-features", "--format-version=1"))["packages"]
    return [each for each in packages if each["source"] and (each["name"], "v" + each["version"]) in names]


def mit(holders: str) -> str:
    terms = (ROOT / "LICENSE-MIT").read_text().partition("Permission is hereby granted")
    return f"Copyright (c) {holders}\n\n{terms[1]}{terms[2]}"


def texts(package: Any) -> list[str]:
    folder, terms = Path(package["manifest_path"]).parent, package["license"]
    files = sorted(path for path in folder.iterdir() if NOTICE.match(path.name) and path.is_file())
    offers_mit = "MIT" in terms and " AND " not in terms
    if offers_mit and any("MIT" in path.name.upper() for path in files):
        files = [path for path in files if not re.search("APACHE|ZLIB", path.name.upper())]
    if not files and not offers_mit:
        sys.exit(f"{package['name']} has no licence file, and its terms are {terms}: add its notice to {__file__}")
    authors = ", ".join(author.partition(" <")[0] for author in package["authors"] if not author.startswith("<"))
    return [path.read_text("utf-8") for path in files] or [mit(authors or f"the authors of {package['name']}")]


def notices() -> str:
    users = defaultdict(list, {mit("The Rust Project Contributors").strip(): ["the standard library of Rust"]})
    for package in linked():
        for text in texts(package):
            users["\n".join(line.rstrip() for line in text.strip().splitlines())].append(package["name"])
    rule = "=" * 80
    return HEAD + "".join(f"\n{rule}\n{', '.join(dict.fromkeys(names))}\n\n{text}\n" for text, names in users.items())


if __name__ == "__main__":
    if "--check" not in sys.argv:
        FILE.write_text(notices(), "utf-8")
    elif FILE.read_text("utf-8") != notices():
        sys.exit(f"{FILE} is out of date: run {__file__}")
