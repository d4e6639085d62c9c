"""Bad files are refused before they are unpacked."""

import resource
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from shorthand import command

import edgepad
from edgepad.experiments.single_drops import draw_to_file
from edgepad.network.instance_files import read_instance
from edgepad.network.scenario.loading import parse_value
from edgepad.support import machine
from edgepad.tables import array_files

SUBCHANNELS = 2**21
SMALL = {"serving_cell": [1, 1], "bits": [1, 2], "deadline_s": [1, 1], "local_power_w": [1, 1], "noise_w": 1}
SMALL |= {"server_rate_bps": [1, 1], "bandwidth_hz": 1, "max_tx_power_w": 1, "circuit_power_w": 0}
SMALL |= {"amplifier_efficiency": 1}
FORMS = ["npz", "mat", "struct", "uncompressed struct"]


def saved(folder, form, **changes):
    """With 64 MiB of gains, which come first."""
    arrays = {"gain": np.zeros((2, 2, SUBCHANNELS)), **SMALL, **changes}
    if form == "npz":
        np.savez_compressed(path := folder / "a.npz", **arrays)
    else:
        variables = {"net": arrays} if "struct" in form else arrays
        scipy.io.savemat(path := folder / "a.mat", variables, do_compression="uncompressed" not in form)
    return path


def refusal(path):
    tracemalloc.start()
    try:
        with pytest.raises(edgepad.InputError) as error:
            read_instance(path)
        assert tracemalloc.get_traced_memory()[1] < 8 * 2**20
    finally:
        tracemalloc.stop()
    return str(error.value)


@pytest.mark.parametrize(
    ("form", "changes", "message"),
    [
        *((form, {"bits": [1, 2, 3]}, "bits has shape") for form in FORMS),
        ("mat", {"deadline_s": [1j, 1]}, "deadline_s holds complex"),
        ("uncompressed struct", {"noise_w": "low"}, "noise_w holds text"),
        ("npz", {"site_xy_m": np.zeros((2**20, 2), bool)}, "site_xy_m has shape (1048576, 2)"),
    ],
)
def test_shapes_and_types_are_judged_from_the_headers(tmp_path, form, changes, message):
    assert message in refusal(saved(tmp_path, form, **changes))


@pytest.mark.parametrize("form", FORMS)
def test_a_sound_file_is_read_if_it_fits_in_memory_and_else_refused(tmp_path, monkeypatch, form):
    path = saved(tmp_path, form, note="mine")
    found = read_instance(path)
    assert (found.gain.shape, found.bits.tolist()) == ((2, 2, SUBCHANNELS), [1, 2])
    monkeypatch.setattr(machine, "memory_bytes", lambda: machine.Limit(2**20, "a small limit"))
    assert "takes 0.1 GiB of memory, and 0.0 GiB is free under a small limit" in refusal(path)


def test_a_sparse_gain_counts_as_dense(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "memory_bytes", lambda: machine.Limit(2**20, "a small limit"))
    vectors = dict.fromkeys(("serving_cell", "bits", "deadline_s", "local_power_w", "server_rate_bps"), np.ones(2**13))
    assert "takes 1.0 GiB" in refusal(saved(tmp_path, "mat", gain=scipy.sparse.csc_array((2**13, 2**13)), **vectors))


def test_the_rest_of_a_large_workspace_is_not_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "memory_bytes", lambda: machine.Limit(2**20, "a small limit"))
    path = saved(tmp_path, "mat", gain=np.ones((2, 2, 3)), other={"log": np.zeros(2**23)})
    assert read_instance(path).gain.shape == (2, 2, 3)


def test_ulimit_counts_and_is_named(tmp_path):
    np.savez(tmp_path / "a.npz", **SMALL)
    with zipfile.ZipFile(tmp_path / "a.npz", "a") as archive, archive.open("gain.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f4", "fortran_order": False, "shape": (2, 2, 2**27)})

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))

    done = command("solve", tmp_path / "a.npz", "--out", tmp_path / "out", preexec_fn=limit)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "takes 6.0 GiB" in done.stderr
    assert "Raise ulimit -v (now 4194304, or 4.0 GiB)" in done.stderr


DEEP = {
    "arrays": "[" * 5000 + "]" * 5000,
    "unclosed": "[" * 5000,
    "fewer": "[" * 100 + "]" * 100,
    "tables": "{a=" * 5000 + "1" + "}" * 5000,
    "dots": "{" + "a." * 100_000 + "a=1}",
    "quoted dots": "{" + "'a' . \"b\"." * 50_000 + "a=1}",
}


@pytest.mark.parametrize("kind", DEEP)
def test_deep_nesting_gets_one_short_line(tmp_path, kind):
    (tmp_path / "deep.toml").write_text(f"[task]\nbits = {DEEP[kind]}\n")
    with pytest.raises(edgepad.InputError, match=r"deep.toml has brackets or dotted keys nested over 32 deep"):
        edgepad.load_scenario(tmp_path / "deep.toml")
    with pytest.raises(edgepad.InputError, match=r"^task.bits has brackets"):
        parse_value("task.bits", DEEP[kind])


def test_so_does_a_setting_that_holds_itself():
    value = {}
    value["a"] = value
    with pytest.raises(edgepad.InputError, match=r"^task has brackets"):
        edgepad.load_scenario("paper", {"task": value})


@pytest.mark.parametrize("number", ["1" * 5000, "0x" + "f" * 5000], ids=["decimal", "hexadecimal"])
def test_and_an_endless_number(tmp_path, number):
    (tmp_path / "long.toml").write_text(f"[network]\ncells = {number}\n")
    with pytest.raises(edgepad.InputError, match=r"long.toml"):
        edgepad.load_scenario(tmp_path / "long.toml")


@pytest.mark.parametrize("name", ["manifest.json", "free-running.json"])
def test_and_stored_json(tmp_path, name):
    (tmp_path / name).write_text("[" * 100_000)
    with pytest.raises(edgepad.InputError, match="not as edgepad wrote it"):
        edgepad.report(tmp_path)


@pytest.mark.parametrize("name", ["v6", "v7-workspace", "struct", "sparse", "one-subchannel", "one-of-each"])
def test_the_headers_that_octave_writes_are_understood(monkeypatch, name):
    path = Path(__file__).parents[1] / "data" / f"octave-{name}.mat"
    whole = read_instance(path)
    monkeypatch.setattr(array_files, "_SMALL_BYTES", 0)
    np.testing.assert_equal(vars(read_instance(path)), vars(whole))


def test_draw_says_the_size_first_and_refuses_what_a_format_cannot_hold(tmp_path):
    done = command("draw", "loaded", "--set=network.cells=30", "--drop=0", "--out", tmp_path / "a.npz")
    assert done.stderr.index("about 0.45 MB") < done.stderr.index("drawing")
    assert (tmp_path / "a.npz").stat().st_size == pytest.approx(0.45e6, rel=0.05)
    done = command("draw", "loaded", "--set=network.cells=1500", "--drop=0", "--out", tmp_path / "a.mat")
    assert (done.returncode, "2.1 GiB, over the 2 GiB" in done.stderr, "drawing" in done.stderr) == (2, True, False)


def test_and_what_the_disk_cannot(tmp_path, monkeypatch):
    usage = array_files.shutil.disk_usage(tmp_path)._replace(free=10**5)
    monkeypatch.setattr(array_files.shutil, "disk_usage", lambda _: usage)
    with pytest.raises(edgepad.InputError, match=r"its disk has 0\.1 MB free"):
        draw_to_file(tmp_path / "new" / "a.npz", "loaded", 0, 0, {"network.cells": 30})
