import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from edgepad.network.instance import Allocation, Instance
from edgepad.network.instance_checks import checked
from edgepad.network.instance_files import read_instance, write_allocation, write_instance
from edgepad.support.errors import InputError

DATA = Path(__file__).parents[1] / "data"
SUFFIXES = [".npz", ".mat"]
# The numbers of data/make_octave_files.m: each gain spells out its own position.
GAIN = np.fromfunction(lambda user, cell, subchannel: (100 * user + 10 * cell + subchannel + 111) * 1e-12, (3, 2, 4))
ARRAYS = {
    "gain": GAIN,
    "serving_cell": [1, 0, 1],
    "bits": [1000, 2000, 3000],
    "deadline_s": [0.1, 0.2, 0.3],
    "local_power_w": [0.5, 0.25, 0.125],
    "server_rate_bps": [np.inf, 120000],
    "noise_w": 1e-15,
    "bandwidth_hz": 2e5,
    "max_tx_power_w": 0.2,
    "circuit_power_w": 0.1,
    "amplifier_efficiency": 1,
}


def instance(**changes):
    return checked(Instance(**ARRAYS | changes))


def saved(path, **changes):
    """A file as a user would save it, without edgepad. A change to ... leaves the key out."""
    first = {"serving_cell": [2.0, 1.0, 2.0]} if path.suffix == ".mat" else {}
    arrays = {key: value for key, value in (ARRAYS | first | changes).items() if value is not ...}
    if path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    else:
        np.savez(path, **arrays)
    return path


def gain_with(value):
    gain = GAIN.copy()
    gain[2, 0, 1] = value
    return gain


def refusal(path):
    with pytest.raises(InputError) as error:
        read_instance(path)
    message = str(error.value)
    assert message.startswith(str(path))
    assert "\n" not in message
    return message.removeprefix(str(path))


def assert_same(found, expected):
    for name, value in vars(expected).items():
        assert type(getattr(found, name)) is type(value), name
        np.testing.assert_array_equal(getattr(found, name), value, err_msg=name, strict=True)


def test_lists_and_other_dtypes_are_normalised():
    result = instance(gain=np.asfortranarray(GAIN), serving_cell=[[1.0], [0.0], [1.0]], seed=np.uint8(3))
    np.testing.assert_array_equal(result.gain, GAIN.astype(np.float32), strict=True)
    np.testing.assert_array_equal(result.serving_cell, np.array([1, 0, 1], dtype=np.int64), strict=True)
    np.testing.assert_array_equal(result.bits, np.array([1000.0, 2000.0, 3000.0]), strict=True)
    assert result.gain.flags.c_contiguous
    assert (type(result.amplifier_efficiency), type(result.seed)) == (float, int)


@pytest.mark.parametrize(
    "changes",
    [
        {"gain": 0 * GAIN},
        {"gain": gain_with(1e-300)},
        {"gain": GAIN / 1e-15, "noise_w": 1.0},
        {"server_rate_bps": [0, 0], "circuit_power_w": 0, "local_power_w": [0, 0, 0], "max_tx_power_w": 0},
    ],
)
def test_legal_corner_cases_keep_their_values(changes):
    result = instance(**changes)
    for name, value in changes.items():
        np.testing.assert_array_equal(getattr(result, name), np.float32(value))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain": gain_with(np.nan)}, r"gain\[2, 0, 1\] is nan\."),
        ({"gain": gain_with(np.inf)}, r"gain\[2, 0, 1\] is inf"),
        ({"gain": 10 * np.log10(GAIN)}, r"gain\[0, 0, 0\] is -99.5.*one of 24.*10\^\(dB/10\)"),
        ({"gain": -10 * np.log10(GAIN)}, r"is 99.5.*losses in dB"),
        ({"gain": GAIN / 1e-15}, "set noise_w to 1"),
        ({"gain": np.sqrt(GAIN) * 1j}, "complex.*squared magnitude"),
        ({"gain": gain_with(1e60)}, r"gain\[2, 0, 1\] is 1e\+60.*float32"),
        ({"gain": GAIN * 1e-40, "noise_w": 1e-55}, "float32"),
        ({"gain": GAIN[:, :, 0]}, "three axes"),
        ({"gain": GAIN[:0]}, "no users"),
        ({"gain": GAIN[:, :, :0]}, "no subchannels"),
        ({"gain": GAIN.transpose(1, 0, 2)}, "order user, cell, subchannel"),
        ({"gain": np.ma.masked_greater(GAIN, 3e-10)}, "masked"),
        ({"bits": [1, 2]}, r"bits has shape \(2,\).*each user \(3\)"),
        ({"bits": 1000}, r"bits has shape \(\)"),
        ({"bits": [1, 0, 1]}, r"bits\[1\] is 0\. .*above 0"),
        ({"bits": ["1", "2", "3"]}, "bits holds text"),
        ({"bits": [[1, 2], [3]]}, "bits is not a rectangular"),
        ({"bits": None}, "bits holds objects"),
        ({"deadline_s": [1, 1, np.inf]}, r"deadline_s\[2\] is inf"),
        ({"deadline_s": [0, 1, 1]}, r"deadline_s\[0\] is 0"),
        ({"local_power_w": [1, -1, 1]}, r"local_power_w\[1\] is -1"),
        ({"server_rate_bps": [1, np.nan]}, r"server_rate_bps\[1\] is nan.*inf for no limit"),
        ({"server_rate_bps": [-np.inf, 1]}, r"server_rate_bps\[0\] is -inf"),
        ({"server_rate_bps": [1, 1, 1]}, r"each cell \(2\)"),
        ({"noise_w": -121}, "noise_w is -121.*not dBm"),
        ({"noise_w": 0}, "noise_w is 0"),
        ({"noise_w": [1, 1]}, "noise_w has shape.*one number"),
        ({"bandwidth_hz": 0}, "bandwidth_hz is 0"),
        ({"amplifier_efficiency": 40}, r"amplifier_efficiency is 40.*\(0, 1\]"),
        ({"amplifier_efficiency": 0}, "amplifier_efficiency is 0"),
        ({"amplifier_efficiency": np.nan}, "amplifier_efficiency is nan"),
        ({"serving_cell": [2, 1, 2]}, r"serving_cell\[0\] is 2.*Subtract 1"),
        ({"serving_cell": [0, -1, 1]}, r"serving_cell\[1\] is -1.*from 0 to 1"),
        ({"serving_cell": [0, 0.5, 1]}, r"serving_cell\[1\] is 0.5.*whole"),
        ({"neighbour_pairs": [[0, 5]]}, r"neighbour_pairs\[0, 1\] is 5"),
        ({"neighbour_pairs": [0, 1]}, "neighbour_pairs has shape"),
        ({"user_xy_m": np.zeros((2, 3))}, r"user_xy_m has shape \(2, 3\)"),
        ({"site_xy_m": [[0, 0], [np.nan, 0]]}, r"site_xy_m\[1, 0\] is nan"),
        ({"seed": -1}, "seed is -1"),
        ({"drop": 1.5}, "drop is 1.5"),
    ],
)
def test_bad_instances_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        instance(**changes)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.tuples(*[st.integers(1, 3)] * 3), st.sampled_from(SUFFIXES), st.booleans(), st.integers(0, 2**64 - 1))
def test_what_is_written_is_read_back(tmp_path_factory, shape, suffix, with_optional, seed):
    users, cells, _ = shape
    random = np.random.default_rng(seed)
    arrays = {name: random.uniform(0.1, 1, users) for name in ("bits", "deadline_s", "local_power_w")}
    if with_optional:
        arrays |= {"neighbour_pairs": np.argwhere(np.tri(cells, k=-1)), "seed": seed, "drop": 7}
        arrays |= {"user_xy_m": random.normal(size=(users, 2)), "site_xy_m": random.normal(size=(cells, 2))}
    original = instance(
        gain=random.exponential(1e-12, shape),
        serving_cell=random.integers(cells, size=users),
        server_rate_bps=random.choice([0, 1e5, np.inf], cells),
        **arrays,
    )
    path = tmp_path_factory.getbasetemp() / "new folder" / f"drop{suffix}"
    write_instance(original, path)
    assert_same(read_instance(path), original)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_users_files_need_no_stamp_and_may_hold_more(tmp_path, suffix):
    assert_same(read_instance(saved(tmp_path / f"a{suffix}", note="mine", extra={"a": 1})), instance())


@pytest.mark.parametrize("name", ["v6", "v7-workspace", "struct"])
def test_files_that_octave_saved(name):
    assert_same(read_instance(DATA / f"octave-{name}.mat"), instance(neighbour_pairs=[[0, 1]]))


@pytest.mark.parametrize("name", ["one-subchannel", "sparse"])
def test_dropped_last_dimension(name):
    assert_same(read_instance(DATA / f"octave-{name}.mat"), instance(gain=GAIN[:, :, :1], neighbour_pairs=[[0, 1]]))


def test_everything_one_by_one():
    found = read_instance(DATA / "octave-one-of-each.mat")
    assert (found.gain.shape, found.serving_cell.tolist(), found.neighbour_pairs.shape) == ((1, 1, 1), [0], (0, 2))


@pytest.mark.parametrize(
    ("name", "cause"),
    [("text", "text format"), ("binary", "own binary"), ("hdf5", "HDF5"), ("struct-array", "array of 2 structs")],
)
def test_other_files_of_octave_are_named(name, cause):
    assert cause in refusal(DATA / f"octave-{name}.mat")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n", "cut short"),
        ("a.mat", b"MATLAB 7.0 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n", "cut short"),
        ("a.mat", b"PK\x03\x04", "end in .npz"),
        ("a.mat", b" 1.0e+00 2.0e+00\n" * 20, "save('-v7'"),
        ("a.npz", b"MATLAB 5.0 MAT-file", "end in .mat"),
        ("a.npz", b"\x93NUMPY", "single .npy"),
        ("a.npz", b"", "empty"),
        ("a.csv", b"gain", ".npz or .mat"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_formats_are_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    assert cause in refusal(tmp_path / name)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    path = saved(tmp_path / f"a{suffix}")
    whole = path.read_bytes()
    for length in range(1, len(whole), 37):
        path.write_bytes(whole[:length])
        assert refusal(path)


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap, path = Touches(tmp_path / "unpickled"), tmp_path / "a.npz"
    assert "bits is an object array" in refusal(saved(path, bits=np.array([trap])))
    assert_same(read_instance(saved(path, unused=np.array([trap]))), instance())
    np.savez(path, ARRAYS | {"bits": trap})
    assert "object array" in refusal(path)
    path.write_bytes(pickle.dumps(trap))
    assert "a pickle" in refusal(path)
    assert not trap.path.exists()


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain": ..., "Gains": GAIN}, "there is 'Gains'. Did you mean gain?"),
        ({"bits": ..., "noise_w": ...}, "missing bits, noise_w"),
        ({"neighbor_pairs": [[1, 1]]}, "Did you mean neighbour_pairs?"),
        ({"gain": ..., "total_power_w": 1.0}, "an allocation"),
        ({"gain": GAIN * (1 + 1j)}, "complex"),
        ({"format_version": 2, "gain": ...}, "format_version is 2, but this edgepad reads 1. Upgrade"),
        ({"format_version": "one"}, "Set it to 1"),
    ],
)
def test_faults_in_files(tmp_path, suffix, changes, message):
    assert message in refusal(saved(tmp_path / f"a{suffix}", **changes))


def test_messages_about_mat_files_count_from_one(tmp_path):
    assert "gain(3, 1, 2) is nan" in refusal(saved(tmp_path / "a.mat", gain=gain_with(np.nan)))
    message = refusal(saved(tmp_path / "a.mat", serving_cell=np.uint8([1, 0, 1])))
    assert "serving_cell(2) is 0. In a .mat file cells count from 1. Add 1" in message


def test_two_instances_in_one_mat_file(tmp_path):
    assert "both the top level and other" in refusal(saved(tmp_path / "a.mat", other=ARRAYS))


@pytest.mark.parametrize(("suffix", "true_cell", "remedy"), [(".npz", 0, "Subtract 1"), (".mat", 1, "Add 1")])
def test_wrong_counting_is_noticed_when_an_end_cell_is_empty(tmp_path, suffix, true_cell, remedy):
    gain = GAIN.copy()
    gain[:, true_cell] *= 100
    arrays = {"gain": gain, "serving_cell": [1, 1, 1]}
    assert remedy in refusal(saved(tmp_path / f"a{suffix}", **arrays))
    confirmed = read_instance(saved(tmp_path / f"a{suffix}", format_version=1, **arrays))
    assert confirmed.serving_cell.tolist() == [1 - true_cell] * 3


def test_mat_files_are_written_as_matlab_expects(tmp_path):
    write_instance(instance(neighbour_pairs=[[0, 1]]), tmp_path / "a.mat")
    variables = scipy.io.loadmat(tmp_path / "a.mat")
    assert variables["serving_cell"].tolist() == [[2], [1], [2]]
    assert variables["neighbour_pairs"].tolist() == [[1, 2]]
    assert {kind for _, _, kind in scipy.io.whosmat(tmp_path / "a.mat")} == {"double"}


ALLOCATION = Allocation(total_power_w=1.5, offload=np.array([True, False]), power_w=np.eye(2, 3), rounds=4)


@pytest.mark.parametrize("extras", [{}, {"feasible": False, "optimality_gap": 0.0}])
def test_allocation_file(tmp_path, extras):
    write_allocation(dataclasses.replace(ALLOCATION, **extras), tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as file:
        assert file["offload"].dtype == bool
        assert {key: value.tolist() for key, value in file.items()} == extras | {
            "total_power_w": 1.5,
            "offload": [True, False],
            "power_w": [[1, 0, 0], [0, 1, 0]],
            "rounds": 4,
            "converged": True,
            "format_version": 1,
        }


def test_decisions_are_logical_in_matlab(tmp_path):
    write_allocation(ALLOCATION, tmp_path / "a.mat")
    variables = set(scipy.io.whosmat(tmp_path / "a.mat"))
    assert {("offload", (2, 1), "logical"), ("power_w", (2, 3), "double"), ("rounds", (1, 1), "double")} <= variables


def test_a_bound_holds_only_its_total(tmp_path):
    write_allocation(Allocation(total_power_w=2.5), tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as file:
        assert dict(file) == {"total_power_w": 2.5}


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "a.npz"
    path.write_bytes(b"old")
    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(InputError, match="cannot be written: No space"):
        write_instance(instance(), path)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"old")]
