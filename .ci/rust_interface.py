"""The Rust items of a release, against today's.

cargo-semver-checks compares each crate's items. It does not see the types in a signature, nor what one crate
re-exports from another. So the release's example programs, and a use of each of its re-exports, are compiled too.
"""

import json
import os
import shutil
from pathlib import Path
from typing import Any, NamedTuple

from commands import WORK, run

TOOL_VERSION = "0.51.0"
TOOLS = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "ibf-ci"
# Traits that a program can name, and that a type may have.
TRAITS = ["Clone", "Copy", "Default", "PartialEq", "Eq", "PartialOrd", "Ord", "Send", "Sync"]
TRAIT_PATHS = {name: name for name in TRAITS} | {"Debug": "std::fmt::Debug", "Hash": "std::hash::Hash"}

Crate = dict[str, Any]


def package(folder: str) -> str:
    return folder if folder in ("ibf", "mibf") else f"ibf-{folder}"


def install_tool() -> None:
    # No registry has a binary of it. Unoptimised, it builds several times sooner and is fast enough.
    profile = {"OPT_LEVEL": "0", "LTO": "off", "CODEGEN_UNITS": "16"}
    unoptimised = {f"CARGO_PROFILE_RELEASE_{key}": value for key, value in profile.items()}
    tool = f"cargo-semver-checks@{TOOL_VERSION}"
    run("cargo", "install", "--quiet", "--locked", "--root", TOOLS, tool, variables=unoptimised)


def cargo(workspace: Path, folders: list[str], *arguments: str) -> None:
    """Runs on these crates, in a target folder that all versions share for their dependencies."""
    packages = [f"--package={package(folder)}" for folder in folders]
    # Stable Rust writes JSON only with RUSTC_BOOTSTRAP. The flags are those that the tool would use itself.
    flags = "-Zunstable-options --output-format=json --document-private-items --document-hidden-items --cap-lints=allow"
    variables = {"CARGO_TARGET_DIR": str(WORK / "target"), "RUSTC_BOOTSTRAP": "1", "RUSTDOCFLAGS": flags}
    run("cargo", *arguments, "--quiet", *packages, folder=workspace, variables=variables)


def describe(workspace: Path, folders: list[str]) -> dict[str, Path]:
    """Has rustdoc describe these crates of `workspace`, and returns the files by folder."""
    written, kept = WORK / "target" / "doc", workspace / "descriptions"
    shutil.rmtree(written, ignore_errors=True)
    cargo(workspace, folders, "doc", "--lib", "--no-deps")
    written.rename(kept)
    return {folder: kept / f"{package(folder).replace('-', '_')}.json" for folder in folders}


def item(crate: Crate, number: int | None) -> Any:
    """None if it is of another crate."""
    return crate["index"].get(str(number))


def is_shown(each: Any) -> bool:
    return bool(each["visibility"] == "public" and "hidden" not in str(each["attrs"]))


class Export(NamedTuple):
    """A name at the top of a crate."""

    number: int
    # None if it is of another crate.
    definition: Any


def exports(crate: Crate) -> dict[str, Export]:
    """Those that are not hidden, by their names."""
    found = {}
    for number in item(crate, crate["root"])["inner"]["module"]["items"]:
        each = item(crate, number)
        if is_shown(each):
            use = each["inner"].get("use")
            found[use["name"] if use else each["name"]] = Export(number, item(crate, use["id"]) if use else each)
    return found


def spelled(kind: Any) -> str:
    """A type that is made of numbers, slices, references and names at the top of the crate."""
    ((form, inner),) = kind.items()
    if form == "borrowed_ref":
        return f"&{'mut ' * inner['is_mutable']}{spelled(inner['type'])}"
    return f"[{spelled(inner)}]" if form == "slice" else str(inner["path"] if form == "resolved_path" else inner)


def use_of_function(name: str, signature: Any) -> str:
    """A statement that needs a plain function to have this `signature`."""
    result = "()" if signature["output"] is None else spelled(signature["output"])
    return f"let _: fn({', '.join(spelled(kind) for _, kind in signature['inputs'])}) -> {result} = {name};\n"


def use_of_type(crate: Crate, name: str, definition: Any) -> str:
    """Statements that need the variants, fields, functions and traits of a plain enum or struct."""
    ((kind, inner),) = definition["inner"].items()
    if kind == "enum":
        variants = [f"{name}::{item(crate, number)['name']} {{ .. }}" for number in inner["variants"]]
        uses = (
            f"match value {{ {' | '.join(variants + ['_'] * ('non_exhaustive' in str(definition['attrs'])))} => () }}"
        )
    else:
        fields = filter(is_shown, (item(crate, number) for number in inner["kind"]["plain"]["fields"]))
        uses = "".join(
            f"let _: {field['inner']['struct_field']['primitive']} = value.{field['name']};" for field in fields
        )
    blocks = [item(crate, number)["inner"]["impl"] for number in inner["impls"]]
    own = [item(crate, number) for block in blocks if block["trait"] is None for number in block["items"]]
    uses += "".join(f"let _ = {name}::{each['name']};" for each in own if is_shown(each))
    traits = [block["trait"]["path"] for block in blocks if block["trait"] and not block["is_negative"]]
    bounds = " + ".join(TRAIT_PATHS[trait] for trait in traits if trait in TRAIT_PATHS)
    return f"{{ fn has<T: {bounds}>() {{}} has::<{name}>(); let _ = |value: {name}| {{ {uses} }}; }}\n"


def take_exports(before: Path, after: Path) -> str:
    """A program that uses every name at the top of a crate.

    An item that has since moved to another crate is taken out of the description `before`, as the tool would miss it.
    The program uses all of it instead.
    """
    old, new = json.loads(before.read_text()), json.loads(after.read_text())
    names, today, statements = exports(old), exports(new), ""
    for name, (number, definition) in names.items():
        if definition and name in today and not today[name].definition:
            function = definition["inner"].get("function")
            statements += use_of_function(name, function["sig"]) if function else use_of_type(old, name, definition)
            item(old, old["root"])["inner"]["module"]["items"].remove(number)
    before.write_text(json.dumps(old))
    return (
        f"#![allow(unused, missing_docs)]\nuse {before.stem}::{{{', '.join(names)}}};\nfn main() {{\n{statements}}}\n"
    )


def compare(old: Path, new: Path, before: dict[str, Path], after: dict[str, Path]) -> None:
    """Exits unless the crates that are described `before` are whole in the workspace `new`."""
    for folder, description in before.items():
        examples = new / "crates" / folder / "examples"
        examples.mkdir(exist_ok=True)
        for example in (old / "crates" / folder).glob("examples/*.rs"):
            shutil.copy(example, examples)
        (examples / f"{description.stem}_exports.rs").write_text(take_exports(description, after[folder]))
        # Naming the kind of release makes it look for breaks, whatever the two version numbers say.
        versions = "--baseline-rustdoc", description, "--current-rustdoc", after[folder]
        run(TOOLS / "bin" / "cargo-semver-checks", "semver-checks", "--release-type", "minor", *versions)
    cargo(new, list(after), "check", "--examples")
