"""An exception from the caller's signal handler ends the run, and is nobody's fault."""

import os
import signal

import numpy as np
import pytest

import edgepad
from edgepad.experiments.execution import progress

SMALL = {"network.cells": 2, "network.users_per_cell": 1, "network.subchannels": 2, "solver.max_rounds": 2}


class Signalled(edgepad.Policy):
    """The signal comes within its 60th call. A careless one swallows every error."""

    def __init__(self, careless=False):
        self.careless = careless

    def decide(self, cell):
        os.environ["CALLS"] = str(int(os.environ["CALLS"]) + 1)
        try:
            if os.environ["CALLS"] == "60":
                signal.raise_signal(signal.SIGUSR2)
        except BaseException:
            if not self.careless:
                raise
        return np.zeros(cell.gain.shape)


@pytest.fixture
def handling(monkeypatch):
    monkeypatch.setenv("CALLS", "0")

    def install(error):
        def handler(*_):
            if error:
                raise error

        signal.signal(signal.SIGUSR2, handler)
        return handler

    yield install
    signal.signal(signal.SIGUSR2, signal.SIG_DFL)


def run(folder, policy):
    return edgepad.run("paper", folder, drops=40, algorithms=policy, settings=SMALL, placement="inline", batch_size=2)


@pytest.mark.parametrize("careless", [False, True])
@pytest.mark.parametrize("error", [SystemExit(3), TimeoutError("requeue"), ValueError("stop")], ids=repr)
def test_it_comes_out_as_it_was_raised_and_the_finished_rows_are_kept(tmp_path, handling, error, careless):
    handler = handling(error)
    with pytest.raises(type(error)) as raised:
        run(tmp_path, Signalled(careless))
    results = edgepad.Results(tmp_path)
    assert (raised.value, results.failed, 0 < results.missing < 40) == (error, 0, True)
    assert signal.getsignal(signal.SIGUSR2) is handler


def test_a_handler_that_returns_stops_nothing(tmp_path, handling):
    handling(None)
    assert run(tmp_path, Signalled()).missing == 0


def test_nor_is_a_single_drop_blamed(handling):
    handling(TimeoutError())
    os.environ["CALLS"] = "59"
    with pytest.raises(TimeoutError):
        edgepad.solve(edgepad.draw("paper", 0, settings=SMALL), Signalled())


@pytest.mark.ray
def test_nor_is_ray_taken_for_dead(tmp_path, handling, monkeypatch, recwarn):
    from edgepad.actors.runtime import ray_session
    from edgepad.actors.runtime.starting import pipe

    handling(TimeoutError())
    has_news, update, solving = pipe.Pipe.has_news, progress.Progress.update, []
    monkeypatch.setattr(ray_session, "is_running_here", lambda: False)
    monkeypatch.setattr(progress.Progress, "update", lambda *a, **k: (solving.append(a[1]), update(*a, **k)))
    monkeypatch.setattr(
        pipe.Pipe, "has_news", lambda *a: (any(solving) and signal.raise_signal(signal.SIGUSR2)) or has_news(*a)
    )
    with pytest.raises(TimeoutError):
        edgepad.run("paper", tmp_path, drops=10**6, algorithms="local", settings=SMALL, workers=1)
    assert (edgepad.Results(tmp_path).table().num_rows > 0, len(recwarn)) == (True, 0)
