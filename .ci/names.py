"""What a C or a Python program can count on, as sets of facts. A later release must have all of an earlier one's."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

Definition = ast.FunctionDef | ast.ClassDef
Modules = dict[str, list[ast.stmt]]
# It takes private types, so only `delay_and_sum` can call it.
PRIVATE_CONSTRUCTOR = "__init__.DelayAndSum.__init__"


class Found(NamedTuple):
    definition: ast.stmt
    module: str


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
    facts = set()
    for module, body in modules.items():
        if module.startswith("_") and module != "__init__":
            continue
        own = [each.name for each in body if isinstance(each, Definition)]
        lists = [
            each.value for each in body if isinstance(each, ast.Assign) and ast.unparse(each).startswith("__all__")
        ]
        for name in ast.literal_eval(lists[0]) if lists else filter(is_public, own):
            facts.add(f"{module}.{name}")
            if found := look_up(name, module, modules):
                facts.update(members(f"{module}.{name}", found, modules))
    return {fact for fact in facts if not fact.startswith(PRIVATE_CONSTRUCTOR)}


def is_public(name: str) -> bool:
    return not name.startswith("_") or name.endswith("__")


def look_up(name: str, module: str, modules: Modules) -> Found | None:
    """What a name means in a module, unless it is from outside the package. Two modules may define the same name."""
    for each in modules.get(module, []):
        if isinstance(each, Definition) and each.name == name:
            return Found(each, module)
        if isinstance(each, ast.ImportFrom) and each.level == 1 and each.module:
            for alias in each.names:
                if (alias.asname or alias.name) == name:
                    return look_up(alias.name, each.module, modules)
    return None


def members(path: str, found: Found, modules: Modules) -> Iterator[str]:
    definition, module = found
    if isinstance(definition, ast.FunctionDef):
        yield from parameters(path, definition.args)
    elif isinstance(definition, ast.ClassDef):
        for base in map(ast.unparse, definition.bases):
            inherited = look_up(base, module, modules)
            yield from members(path, inherited, modules) if inherited else [f"{path} is a {base}"]
        for member in definition.body:
            name = ast.unparse(member.target) if isinstance(member, ast.AnnAssign) else getattr(member, "name", "_")
            if is_public(name):
                yield f"{path}.{name}"
                yield from members(f"{path}.{name}", Found(member, module), modules)


def parameters(path: str, arguments: ast.arguments) -> Iterator[str]:
    by_place = arguments.posonlyargs + arguments.args
    defaults = [None] * (len(by_place) - len(arguments.defaults)) + arguments.defaults + arguments.kw_defaults
    with_defaults = list(zip(by_place + arguments.kwonlyargs, defaults, strict=True))
    yield from (f"{path} takes {each.arg} in place {place}" for place, each in enumerate(by_place))
    yield from (f"{path} takes {each.arg}={ast.unparse(default)}" for each, default in with_defaults if default)
    yield f"{path} needs {[each.arg for each, default in with_defaults if not default]}"
    yield from (f"{path} takes {stars}" for stars, each in [("*", arguments.vararg), ("**", arguments.kwarg)] if each)
