"""Runs the manual's Python and shell examples. Its Rust examples are documentation tests of `xtask`."""

import pathlib
import re
import runpy
import shlex
import shutil
import subprocess

import numpy as np
import pytest

ROOT = pathlib.Path(__file__).parents[3]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("page", pages_with("python"))
def test_python(page):
    # A later block of a page goes on from the earlier ones.
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("crates/python/examples/*.py")))
def test_whole_programs(name):
    pytest.importorskip("matplotlib")
    pytest.importorskip({"autofocus": "torch", "periodogram": "astropy"}.get(name, "numpy"))
    runpy.run_path(str(ROOT / f"crates/python/examples/{name}.py"))
    assert pathlib.Path(f"{name}.png").read_bytes().startswith(b"\x89PNG")


def write_the_files_that_the_examples_read(rng):
    def table(name, header, *columns):
        np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")

    times, values = np.sort(rng.uniform(0, 30, 300)), rng.normal(size=300)
    np.save("x.npy", rng.random(1000))
    np.save("xi.npy", np.arange(-150, 150))
    np.save("g.npy", values)
    table("times.csv", "", times)
    table("values.csv", "", values)
    table("star.csv", "t,mag,error", times, 12 + values, np.full(300, 0.1))
    table("vis.csv", "U,V,amp,phase", *rng.uniform(-8e9, 8e9, (2, 300)), rng.random(300), rng.uniform(-180, 180, 300))


@pytest.mark.skipif(not shutil.which("ibf"), reason="needs the command on the PATH, where `cargo xtask test` puts it")
@pytest.mark.parametrize("page", pages_with("sh"))
def test_shell(page, rng):
    write_the_files_that_the_examples_read(rng)
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        # Those two install, build or test, as has been done to get here.
        if words and words[0] not in ("cargo", "pip"):
            done = subprocess.run(line, shell=True, capture_output=True, text=True)
            assert done.returncode == 0, f"{line}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], path
