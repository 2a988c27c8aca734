"""What a C or a Python program can count on, as sets of facts. A later release must have all of an earlier one's."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

Definition = ast.FunctionDef | ast.ClassDef
# It takes private types, so only `delay_and_sum` can call it.
PRIVATE_CONSTRUCTOR = "__init__.DelayAndSum.__init__"


def of_c(workspace: Path) -> set[str]:
    """The declarations of the header. An enum may grow, so each of its values is a fact of its own."""
    header = workspace / "crates/capi/include/ibf.h"
    text = re.sub(r"//.*|/\*[\s\S]*?\*/", "", header.read_text() if header.exists() else "")
    facts = re.findall(r"^#define.*", text, re.MULTILINE)
    text = re.sub(r'^#.*|^extern "C" \{|^\}\s*$', "", text, flags=re.MULTILINE)
    enum = r"(enum[^{;]*)\{([^}]*)\}"
    facts += [f"{name} has {value}" for name, values in re.findall(enum, text) for value in values.split(",")]
    facts += re.findall(r"[^;{]*(?:\{[^}]*\}[^;]*)?;", re.sub(enum, r"\1", text))
    return {" ".join(fact.split()) for fact in facts}


def of_python(workspace: Path) -> set[str]:
    """The public names of each public module, with their parameters, fields and methods."""
    modules = {path.stem: ast.parse(path.read_text()).body for path in workspace.glob("crates/python/pyibf/*.py")}
    private = {
        each.name: each
        for name, body in modules.items()
        for each in body
        if name.startswith("_") and isinstance(each, Definition)
    }
    facts = set()
    for module, body in modules.items():
        if module.startswith("_") and module != "__init__":
            continue
        own = {each.name: each for each in body if isinstance(each, Definition)}
        lists = [
            each.value for each in body if isinstance(each, ast.Assign) and ast.unparse(each).startswith("__all__")
        ]
        for name in ast.literal_eval(lists[0]) if lists else filter(is_public, own):
            facts.add(f"{module}.{name}")
            facts.update(members(f"{module}.{name}", (private | own).get(name), private | own))
    return {fact for fact in facts if not fact.startswith(PRIVATE_CONSTRUCTOR)}


def is_public(name: str) -> bool:
    return not name.startswith("_") or name.endswith("__")


def members(path: str, definition: ast.stmt | None, known: dict[str, Definition]) -> Iterator[str]:
    if isinstance(definition, ast.FunctionDef):
        yield from parameters(path, definition.args)
    elif isinstance(definition, ast.ClassDef):
        for base in map(ast.unparse, definition.bases):
            yield from members(path, known[base], known) if base in known else [f"{path} is a {base}"]
        for member in definition.body:
            name = ast.unparse(member.target) if isinstance(member, ast.AnnAssign) else getattr(member, "name", "_")
            if is_public(name):
                yield f"{path}.{name}"
                yield from members(f"{path}.{name}", member, known)


def parameters(path: str, arguments: ast.arguments) -> Iterator[str]:
    by_place = arguments.posonlyargs + arguments.args
    defaults = [None] * (len(by_place) - len(arguments.defaults)) + arguments.defaults + arguments.kw_defaults
    with_defaults = list(zip(by_place + arguments.kwonlyargs, defaults, strict=True))
    yield from (f"{path} takes {each.arg} in place {place}" for place, each in enumerate(by_place))
    yield from (f"{path} takes {each.arg}={ast.unparse(default)}" for each, default in with_defaults if default)
    yield f"{path} needs {[each.arg for each, default in with_defaults if not default]}"
    yield from (f"{path} takes {stars}" for stars, each in [("*", arguments.vararg), ("**", arguments.kwarg)] if each)
