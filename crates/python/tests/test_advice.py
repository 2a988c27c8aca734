"""The command's advice on files that it does not read is run as printed, and must lead to the right sum."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
from astropy.io import fits

pytestmark = pytest.mark.skipif(not shutil.which("ibf"), reason="needs the command on the PATH")

VALUES = np.array([10 + 1j, 20 - 3j, 30 + 0.5j])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(file, count, *flags):
    """Adds up `count` values with the weights 1, 2, 3 and so on."""
    line = f"ibf apply --kernel xi --targets grid:0:0:1 --sources grid:1:{count}:{count} --output u.npy --input"
    return subprocess.run([*line.split(), file, *flags], capture_output=True, text=True)


def assert_leads_to(file, values, column=None):
    refusal = command(file, len(values))
    assert refusal.returncode == 1
    code = refusal.stderr.split("in Python with ")[1].strip()
    exec(code.replace("'NAME'", "'v'"), {})
    saved = "data.npz" if column else "data.npy"
    assert re.search(saved, code)
    done = command(saved, len(values), *(["--input-columns", column] if column else []))
    assert done.returncode == 0, done.stderr
    assert np.allclose(np.load("u.npy"), np.arange(1, len(values) + 1) @ values, rtol=1e-6)


def test_fits_keeps_its_scale_and_offset():
    counts = np.array([10, 20, 30], np.uint16)
    columns = [fits.Column("counts", "I", bzero=32768, array=counts), fits.Column("name", "3A", array=list("abc"))]
    fits.BinTableHDU.from_columns(columns).writeto("it's a table.fits")
    assert_leads_to("it's a table.fits", counts, "counts")
    fits.writeto("image.fits", counts)
    assert_leads_to("image.fits", counts)


def test_uvfits_gives_baselines_and_unflagged_visibilities():
    data = np.stack([VALUES.real, VALUES.imag, [1, -1, 2]], -1).reshape(3, 1, 1, 1, 1, 3)
    baselines = [np.array([1.0, 2, 4]) * scale for scale in (1, 2, 3)]
    groups = fits.GroupData(data, parnames=["UU---SIN", "VV---SIN", "WW---SIN"], pardata=baselines, bitpix=-32)
    fits.GroupsHDU(groups).writeto("a.uvfits")
    assert_leads_to("a.uvfits", VALUES * [1, 0, 1], "vis")
    assert_leads_to("a.uvfits", baselines[1], "vv")


def test_matlab_variables_and_structs():
    scipy.io.savemat("plain.mat", {"v": VALUES})
    assert_leads_to("plain.mat", VALUES)
    scipy.io.savemat("struct.mat", {"v": {"g": VALUES, "t": [1.0, 2, 3], "note": "text"}})
    assert_leads_to("struct.mat", VALUES, "g")


@pytest.mark.parametrize("place", ["v", "v/g"])
def test_matlab_7_3_has_complex_numbers_as_records(place):
    h5py = pytest.importorskip("h5py")
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file[place] = np.rec.fromarrays([[VALUES.real], [VALUES.imag]], names="real,imag")
    with open("a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64")
    assert_leads_to("a.mat", VALUES, place[2:])


@pytest.mark.parametrize("name", ["line.sgy", "line.dat"])
def test_seg_y_gives_one_trace_after_another(name):
    traces = np.arange(12, dtype=np.float32).reshape(3, 4) ** 2
    pytest.importorskip("segyio").tools.from_array2D(name, traces)
    assert_leads_to(name, traces.ravel())


@pytest.mark.parametrize("name", ["k.cfl", "k.hdr"])
def test_bart(name, tmp_path):
    (tmp_path / "k.hdr").write_text("# Dimensions\n1 3 1 1 1 \n# Command\nphantom k\n")
    VALUES.astype(np.complex64).tofile("k.cfl")
    assert_leads_to(name, VALUES)
