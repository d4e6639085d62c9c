"""A data set holds a campaign's very drops and allocations."""

import numpy as np
import pytest
from learners import SMALL, station_policy

import edgepad
from edgepad.experiments.execution import trial
from edgepad.learning import dataset

OF_A_DROP = ("gain", "serving_cell", "bits", "deadline_s", "local_power_w")


@pytest.mark.parametrize(
    ("scenario", "algorithm", "settings"),
    [
        ("loaded", "priced", SMALL | {"server.processing_bps": 1e7}),
        ("loaded", "local-search", SMALL | {"network.attach": "strongest"}),
        ("uma", "cpad", {"network.cells": 21, "solver.max_rounds": 3}),
        ("uma", "cpad", {"network.channel": "large", "network.near_cells": 6, "solver.max_rounds": 2}),
    ],
)
def test_instances_are_the_drawn_ones_and_the_labels_hold_on_them(scenario, algorithm, settings):
    data = dataset(scenario, algorithm, drops=17, seed=2, settings=settings, placement="inline")
    rows = edgepad.run(scenario, algorithms=algorithm, drops=17, seed=2, settings=settings, placement="inline").table()
    for column in ("drop", "total_power_w", "feasible", "converged"):
        assert data[column].tolist() == rows[column].to_pylist()
    for drop in (0, 1, 16):
        given, power_w, offload = (
            edgepad.draw(scenario, drop, seed=2, settings=settings),
            *(data[name][drop] for name in ("power_w", "offload")),
        )
        for name in set(vars(given)) & set(data) - {"drop"}:
            assert np.array_equal(data[name][drop] if name in OF_A_DROP else data[name], getattr(given, name)), name
        users = np.arange(len(offload))
        own_w = power_w * given.gain[users, given.serving_cell]
        heard_w = np.einsum("un,ucn->cn", power_w, given.gain)[given.serving_cell] - own_w + given.noise_w
        rate_bps = given.bandwidth_hz * np.log2(1 + own_w / heard_w).sum(axis=1)
        assert (rate_bps >= offload * given.bits / given.deadline_s * (1 - 1e-5)).all()
        consumed_w = np.where(offload, power_w.sum(axis=1) / 0.4 + 0.1, given.local_power_w)
        assert consumed_w.sum() == pytest.approx(data["total_power_w"][drop])


def test_it_is_saved_without_pickles_and_says_who_labelled_it(tmp_path):
    np.savez(tmp_path / "set.npz", **dataset("loaded", "cpad", drops=2, settings=SMALL))
    saved = dict(np.load(tmp_path / "set.npz"))
    assert (str(saved["labels"]), saved["power_w"].shape) == ("algorithm-labelled by cpad", (2, 5, 6))


@pytest.mark.usefixtures("shared_ray")
def test_workers_make_the_same_arrays_also_when_they_take_over_half_way(monkeypatch):
    options = {"drops": 20, "settings": SMALL}
    inline = dataset("loaded", "cpad", placement="inline", **options)
    model = station_policy("loaded", SMALL)
    ours, theirs = (dataset("loaded", model, **options, **where) for where in ({"placement": "inline"}, {"workers": 1}))
    monkeypatch.setattr("edgepad.experiments.execution.options.Execution.on_cluster", False)
    monkeypatch.setattr(trial.Trial, "is_over", lambda _, seconds, rows, missing_rows: missing_rows < 15)
    for found, expected in ((theirs, ours), (dataset("loaded", "cpad", **options), inline)):
        assert [name for name in expected if not np.array_equal(found[name], expected[name])] == []


class Broken(edgepad.Policy):
    def decide(self, cell):
        return 1 / 0


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"algorithm": "bound"}, edgepad.InputError, "bound allocates nothing"),
        ({"settings": {"time.duration_s": 1}}, edgepad.InputError, "holds snapshots"),
        ({"drops": 1e9}, edgepad.InputError, "GiB.*fewer drops"),
        ({"algorithm": "cpda"}, edgepad.InputError, "Did you mean cpad"),
        ({"algorithm": Broken, "placement": "inline"}, edgepad.RunError, "Broken failed in drops 0 to .*ZeroDivision"),
    ],
)
def test_what_gives_no_labels_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        dataset("loaded", **options)
