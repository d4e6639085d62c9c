"""MAT-files of version 7.3, as hdf5storage writes them and as SciPy's sample from MATLAB itself is laid out."""

from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import edgepad
from edgepad.network.instance_files import read_instance, write_instance
from edgepad.tables.array_files import read_arrays


def variables(folder, **network):
    """As MATLAB would hold them, and the instance that the same variables give in a v7 file."""
    settings = {f"network.{key}": value for key, value in network.items()}
    write_instance(edgepad.draw("paper", 0, settings=settings), folder / "v7.mat")
    held = {name: value for name, value in scipy.io.loadmat(folder / "v7.mat").items() if not name.startswith("__")}
    return held, read_instance(folder / "v7.mat")


def saved(folder, held):
    hdf5storage.savemat(str(folder / "a.mat"), held, format="7.3", store_python_metadata=False, truncate_existing=True)
    return folder / "a.mat"


def same(one, other):
    return all(np.array_equal(value, vars(other)[name]) for name, value in vars(one).items())


@pytest.mark.parametrize(("cells", "users", "subchannels"), [(7, 5, 25), (3, 1, 3), (1, 4, 2), (3, 2, 1), (1, 1, 1)])
@pytest.mark.parametrize("in_struct", [False, True])
def test_it_reads_as_the_v7_file_does(tmp_path, cells, users, subchannels, in_struct):
    held, expected = variables(tmp_path, cells=cells, users_per_cell=users, subchannels=subchannels, wrap_around=False)
    workspace = {"note": "text", "cells": np.array([1.0, "a"], object), "z": np.array([1j]), "none": np.zeros((0, 0))}
    assert same(read_instance(saved(tmp_path, ({"drop": held} if in_struct else held) | workspace)), expected)


def test_a_file_that_matlab_wrote():
    sample = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / "testhdf5_7.4_GLNX86.mat"
    (read,) = read_arrays(sample, ["testdouble"], lambda _: None).values()
    np.testing.assert_allclose(read, [np.arange(9) * np.pi / 4])


def test_a_sparse_gain(tmp_path):
    held, expected = variables(tmp_path, subchannels=1)
    gain = scipy.sparse.csc_array(held.pop("gain").reshape(35, 7))
    with h5py.File(path := saved(tmp_path, held), "a") as file:
        group = file.create_group("gain")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(35))
        group.update(data=gain.data, ir=gain.indices.astype(np.uint64), jc=gain.indptr.astype(np.uint64))
    assert same(read_instance(path), expected)


@pytest.mark.parametrize(
    "bits", ["text", np.full((35, 1), 1j), np.zeros((0, 0)), np.full(35, 1.0, object)], ids=range(4)
)
def test_what_holds_no_real_numbers_is_refused_by_name(tmp_path, bits):
    with pytest.raises(edgepad.InputError, match=r"a\.mat: bits"):
        read_instance(saved(tmp_path, variables(tmp_path)[0] | {"bits": bits}))


def test_a_vast_array_is_refused_from_its_shape(tmp_path):
    with h5py.File(path := saved(tmp_path, variables(tmp_path)[0]), "a") as file:
        del file["gain"]
        file.create_dataset("gain", (10**10, 7, 35), float, chunks=(1, 7, 35)).attrs["MATLAB_class"] = np.bytes_(
            "double"
        )
    with pytest.raises(edgepad.InputError, match="GiB of memory"):
        read_instance(path)


def test_a_link_to_another_file_is_not_followed(tmp_path):
    with h5py.File(path := saved(tmp_path, variables(tmp_path)[0]), "a") as file:
        file["other"] = h5py.ExternalLink("other.h5", "/")
    with pytest.raises(edgepad.InputError, match="other is a link"):
        read_instance(path)


def test_a_file_cut_short_is_refused(tmp_path):
    whole = (path := saved(tmp_path, variables(tmp_path)[0])).read_bytes()
    for length in range(20, len(whole), len(whole) // 20):
        path.write_bytes(whole[:length])
        with pytest.raises(edgepad.InputError, match="cut short"):
            read_instance(path)
