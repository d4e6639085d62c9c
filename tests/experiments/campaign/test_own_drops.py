"""Campaigns on a folder of instances, one file of many, or a function."""

import dataclasses
import functools
import shlex
import tracemalloc

import hdf5storage
import numpy as np
import pytest
import scipy.io
from shorthand import command_here
from small_networks import network
from talkers import Coin

import edgepad
from edgepad.network.instance_files import write_instance
from edgepad.network.instance_stacks import Stack

SMALL = {"network.cells": 9, "network.users_per_cell": 1, "network.subchannels": 3, "task.bits": 5e4}
LOSSY = {"links.loss": 0.2, "solver.max_rounds": 15}
MAKE = """
import edgepad

def make(drop, rng, bits=1e5):
    if drop == 1:
        raise OSError("no rays")
    return edgepad.draw("loaded", drop, settings={"network.cells": 2, "task.bits": bits})

class Idle(edgepad.Policy):
    def decide(self, cell):
        return 0 * cell.power_w
"""
fails = pytest.mark.filterwarnings("ignore:.*stored as failed")


def run(scenario, out=None, **options):
    return edgepad.run(scenario, out, **{"placement": "inline", "algorithms": "cpad"} | options)


def folder_of(instances, folder, suffixes=("npz", "mat")):
    for drop, instance in enumerate(instances):
        write_instance(instance, folder / f"drop{drop}.{suffixes[drop % len(suffixes)]}")
    return folder


def uneven(drop, rng=None, rate_bps=4e5):
    return network(drop, [1 + drop % 3, drop % 2, 2, 1][: 3 + (drop == 4)], 3, rate_bps=rate_bps)


@pytest.fixture(scope="module")
def seeds_own():
    return run("umi", drops=12, seed=5, algorithms="cpad,priced,bound", settings=SMALL | LOSSY, per_user=True)


@pytest.mark.parametrize("form", ["folder", "npz", "compressed", "fortran", "mat", "mat 7.3", "function"])
def test_a_seeds_own_drops_give_that_seeds_rows(tmp_path, seeds_own, form, monkeypatch):
    def make(drop, rng):
        return edgepad.draw("umi", drop, seed=5, settings=SMALL)

    source, arrays = tmp_path / "stack.npz", edgepad.learning.dataset("umi", "local", drops=12, seed=5, settings=SMALL)
    from_1 = arrays | {name: arrays[name] + 1 for name in ("serving_cell", "neighbour_pairs")} | {"labels": "none"}
    monkeypatch.setattr("edgepad.tables.array_files._NPY_HEADER_BYTES", 200)  # so that these are read in rows
    if form == "folder":
        source = folder_of((make(drop, None) for drop in range(12)), tmp_path)
        (tmp_path / "._drop0.npz").write_text("what macOS leaves behind")
    elif form == "function":
        source = make
    elif form == "mat":
        scipy.io.savemat(source := tmp_path / "stack.mat", from_1)
    elif form == "mat 7.3":
        hdf5storage.savemat(str(source := tmp_path / "stack.mat"), from_1, store_python_metadata=False)
    else:
        arrays["gain"] = np.asarray(arrays["gain"], order="F" if form == "fortran" else "C")
        (np.savez_compressed if form == "compressed" else np.savez)(source, **arrays)
    drops = 12 if form == "function" else None
    results = run(source, drops=drops, algorithms="cpad,priced,bound", settings=LOSSY, per_user=True, batch_size=5)
    assert results.table().equals(seeds_own.table())
    same = ["user", "cell", "power_w", "sinr_db", "subchannels", *["x_m"] * (form in ("folder", "function"))]
    assert results.users(same).equals(seeds_own.users(same))


def test_drops_of_any_size_and_order_get_the_rows_of_solve(tmp_path):
    instances = [dataclasses.replace(uneven(drop), drop=drop, noise_w=8e-16 * (1 + drop // 6)) for drop in range(8)]
    results = run(folder_of(instances, tmp_path / "in"), tmp_path / "out", algorithms=["priced", Coin], per_user=True)
    users = results.to_pandas("users")
    for row in results.table().to_pylist():
        instance, own = (
            instances[row["drop"]],
            users[(users["drop"] == row["drop"]) & (users.algorithm == row["algorithm"])],
        )
        alone = edgepad.solve(instance, Coin if row["algorithm"] == "Coin" else "priced")
        assert row["total_power_w"] == alone.total_power_w
        assert own.tx_power_w.tolist() == pytest.approx(alone.power_w.sum(axis=1))
        assert (own.cell.tolist(), own.x_m.isna().all()) == (instance.serving_cell.tolist(), True)
    page = edgepad.report(tmp_path / "out").read_text()
    assert "The drops are given" in page
    assert "task.bits" not in page


def test_drops_without_keys_of_their_own_have_different_luck_and_the_seed_acts(tmp_path):
    arrays = {name: value for name, value in vars(uneven(0)).items() if value is not None}
    np.savez(tmp_path / "same.npz", **arrays | {"gain": np.stack([arrays["gain"]] * 6)})
    first, second = (run(tmp_path / "same.npz", seed=seed, algorithms="random").table() for seed in (0, 1))
    assert len(set(first["total_power_w"].to_pylist())) > 2
    assert first["total_power_w"] != second["total_power_w"]


@fails
def test_a_bad_file_fails_alone_and_may_be_mended_but_a_solved_one_may_not_change(tmp_path):
    folder, out = folder_of(map(uneven, range(4)), tmp_path / "in"), tmp_path / "out"
    (folder / "drop2.npz").write_bytes(b"PK cut short")
    rows = run(folder, out).table()
    assert rows["failed"].to_pylist() == [False, False, True, False]
    assert "drop2.npz is damaged" in rows["error"][2].as_py()
    assert "drop2.npz" in command_here(*shlex.split(rows["replay"][2].as_py())[1:]).stderr
    folder_of(map(uneven, range(2, 3)), tmp_path).joinpath("drop0.npz").replace(folder / "drop2.npz")
    write_instance(uneven(9), folder / "drop10.npz")
    assert run(folder, out, redo="failed").table().equals(run(folder).table())
    write_instance(uneven(7), folder / "drop2b.npz")
    with pytest.raises(edgepad.InputError, match=r"drop 3, which is now drop2b\.npz, has changed"):
        run(folder, out)
    with pytest.raises(edgepad.InputError, match="source of drops"):
        run("paper", out)


def test_a_stack_with_one_bad_drop_and_then_a_change(tmp_path):
    arrays = edgepad.learning.dataset("loaded", "local", drops=3)
    arrays["gain"][1, 0, 0, 0] = np.nan
    np.savez(path := tmp_path / "stack.npz", **arrays)
    with pytest.warns(UserWarning, match=r"drop 1: .*stack.npz: gain\[0, 0, 0\] is nan"):
        assert run(path, tmp_path / "out").failed == 1
    np.savez(path, **arrays | {"noise_w": 1e-15})
    with pytest.raises(edgepad.InputError, match="the file of drops has changed"):
        run(path, tmp_path / "out")
    np.savez(path, **arrays | {"gain": np.moveaxis(arrays["gain"], 0, -1)})
    with pytest.raises(edgepad.InputError, match="read as 35 drops"):
        run(path)


def test_a_stack_is_read_a_drop_at_a_time(tmp_path):
    arrays = {name: value for name, value in vars(edgepad.draw("loaded", 0)).items() if value is not None}
    np.savez(path := tmp_path / "stack.npz", **arrays | {"gain": np.broadcast_to(arrays["gain"], (800, 35, 7, 25))})
    tracemalloc.start()
    stack = Stack(path)
    assert all((stack.arrays(drop)["gain"] == arrays["gain"]).all() for drop in range(0, 800, 7))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < path.stat().st_size / 4


@fails
def test_a_function_in_a_file_is_swept_sharded_replayed_and_noticed_when_edited(tmp_path):
    (path := tmp_path / "mine.py").write_text(MAKE)
    words = ["run", f"{path}:make", "--sweep", "make.bits=1e5,2e5", "--algorithms", "cpad", "--placement", "inline"]
    for shard in (0, 1):
        command_here(*words, "--drops", 4, "--shard", f"{shard}/2", "--out", tmp_path / str(shard))
    results = edgepad.merge([tmp_path / "0", tmp_path / "1"], out := tmp_path / "out")
    rows, drawn = results.table().to_pylist(), run("loaded", drops=4, settings={"network.cells": 2, "task.bits": 2e5})
    assert [row["total_power_w"] for row in rows[6:]] == drawn.table()["total_power_w"].to_pylist()[2:]
    assert rows[5]["error"] == "cpad failed on drop 1: make raised OSError: no rays"
    replayed = command_here(*shlex.split(rows[5]["replay"])[1:-1], 3).stdout
    assert f"{rows[7]['total_power_w']:.6f} W" in replayed
    assert edgepad.solve(edgepad.draw(results.scenario(1), 3), "cpad").total_power_w == rows[7]["total_power_w"]
    path.write_text(MAKE.replace("0 * cell", "0.0 * cell"))  # the policy beside it
    assert "10 rows" in command_here(*words, "--drops", 5, "--out", out).stdout
    path.write_text(MAKE.replace('cells": 2', 'cells": 3'))
    assert "the function make has changed" in command_here(*words, "--drops", 6, "--out", out).stderr


def test_a_function_has_the_same_rng_at_each_point_and_may_reuse_its_arrays(tmp_path):
    base = uneven(0)

    def make(drop, rng, scale=1):
        base.gain[:] = uneven(0).gain * rng.exponential(size=base.gain.shape)
        return dataclasses.replace(base, local_power_w=base.local_power_w * scale)

    rows = run(make, drops=4, sweep={"make.scale": [1, 1.0001]}).to_pandas().total_power_w
    assert rows[:4].tolist() == run(make, drops=4, batch_size=1).to_pandas().total_power_w.tolist()
    assert (len(set(rows[:4])), rows[4:].tolist()) == (4, pytest.approx(rows[:4].tolist(), 1e-3))
    run(functools.partial(uneven, rate_bps=1e5), tmp_path, drops=1)
    with pytest.raises(edgepad.InputError, match="the function uneven has changed"):
        run(functools.partial(uneven, rate_bps=2e5), tmp_path, drops=2)


def test_precision_convergence_and_data_sets(tmp_path):
    def make(drop, rng):
        return network(drop, [2, 2], 2, rate_bps=1e4)

    assert run(make, precision="5%", algorithms="local").summary()["drops"].to_pylist() == [100]
    folder = folder_of((make(drop, None) for drop in range(3)), tmp_path / "in")
    arrays = edgepad.learning.dataset(folder, "cpad")
    np.savez(tmp_path / "again.npz", **arrays)
    assert run(tmp_path / "again.npz").table()["total_power_w"].to_pylist() == arrays["total_power_w"].tolist()
    with pytest.raises(edgepad.InputError, match="drops of one size"):
        edgepad.learning.dataset(uneven, "local", drops=2)
    words = ["--sweep", "links.loss=0", "--access-latency-ms", 1, "--backhaul-latency-ms", 1, "--placement", "inline"]
    printed = command_here("convergence", folder, *words, "--out", tmp_path / "out").stdout
    assert [line.split()[-2:] for line in printed.splitlines() if " cpad " in line][-1] == ["-", "-"]  # no deadline


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (uneven, {"settings": {"task.bits": 1e5}}, "task.bits would do nothing, as uneven gives the drops"),
        (uneven, {"sweep": {"network.cells": [7]}}, "network.cells would do nothing"),
        (uneven, {"settings": {"time.duration_s": 1}}, "which are snapshots"),
        (uneven, {"settings": {"links.outage_cell": 5}}, "is no cell"),
        (uneven, {"algorithms": "cpad(guard=0.2)"}, "would do nothing"),
        (uneven, {"sweep": {"uneven.rate": [1]}}, "unexpected keyword argument 'rate'"),
        (uneven, {"sweep": {"make.rate_bps": [1]}}, "Unknown key make.rate_bps"),
        (lambda drop: None, {}, "called with drop and rng first"),
        (lambda drop, rng: {}, {}, "None of the 20 drops .* returned dict"),
        (lambda drop, rng: network(np.random.default_rng().integers(2**60), [1], 1), {}, "from its argument rng"),
        ("in", {"drops": 3}, "more than the 2"),
        ("in", {"sweep": {"make.k_db": [1]}}, "Unknown key"),
        ("twice", {}, "saved twice"),
        (".", {}, "holds no .npz or .mat file"),
        ("absent.npz", {}, "does not exist"),
        ("mine.py", {}, "mine.py:make"),
        ("mine.py:maek", {}, "Did you mean make"),
        ("mine.py:make(bits=1e5)", {"sweep": {"make.bits": [1]}}, "both given and swept"),
        ("paper", {"settings": {"instances": "in"}}, "as the scenario itself"),
        (3, {}, "no path"),
    ],
)
def test_what_cannot_act_is_refused(tmp_path, monkeypatch, source, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MAKE)
    folder_of(map(uneven, range(2)), tmp_path / "in", ["npz"])
    for suffix in ("npz", "mat"):
        folder_of([uneven(0)], tmp_path / "twice", [suffix])
    with pytest.raises(edgepad.InputError, match=message):
        run(source, "out", **options)
    assert not (tmp_path / "out").exists()


def test_what_needs_generated_drops_says_so():
    with pytest.raises(edgepad.InputError, match="needs generated drops"):
        edgepad.learning.gym_env(uneven)


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(
    "where", [{"placement": "worker"}, {"placement": "packed"}, {"placement": "node", "workers": 1}]
)
def test_every_placement_gives_the_same_rows(tmp_path, where):
    def make(drop, rng):
        return network(drop, [1, drop % 2, *[1] * (drop == 3)], 2, rate_bps=rng.uniform(1e5, 4e5))

    options = {"algorithms": "cpad,priced-x2", "settings": LOSSY, "metrics": {"most": lambda u: u["power_w"].max()}}
    folder = folder_of((network(drop, [1 + drop % 2, 1 - drop % 2], 2) for drop in range(4)), tmp_path)
    for source in (folder, make):
        reference = run(source, drops=4, **options).table()
        assert reference["most"].null_count == 0
        assert run(source, drops=4, **options, **where).table().equals(reference)


@fails
def test_a_file_that_is_mended_in_its_shard_still_merges(tmp_path):
    folder = folder_of(map(uneven, range(2)), tmp_path / "in", ["npz"])
    (folder / "sub.npz").mkdir()
    (folder / "drop0.npz").write_bytes(b"PK")
    assert [run(folder, tmp_path / str(shard), shard=f"{shard}/2").failed for shard in (0, 1)] == [1, 0]
    folder_of([uneven(0)], folder, ["npz"])
    run(folder, tmp_path / "0", shard="0/2", redo="failed")
    assert edgepad.merge([tmp_path / "1", tmp_path / "0"], tmp_path / "out").table().equals(run(folder).table())
    folder_of([uneven(5)], folder, ["npz"])
    with pytest.raises(edgepad.InputError, match="drop 0"):
        run(folder, tmp_path / "out")


def test_a_data_set_of_files_has_their_order_of_users_and_their_luck(tmp_path):
    instances = [dataclasses.replace(network(drop, [2, 3], 3), seed=4, drop=drop) for drop in range(3)]
    arrays = edgepad.learning.dataset(folder_of(instances, tmp_path), "priced")
    for drop, instance in enumerate(instances):
        np.testing.assert_array_equal(arrays["gain"][drop], instance.gain)
        np.testing.assert_array_equal(arrays["power_w"][drop], edgepad.solve(instance, "priced").power_w)
