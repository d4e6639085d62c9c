"""A function's fingerprint changes with all that it reaches in the user's code, and with nothing else."""

import importlib
import sys

import numpy as np
import pytest

from edgepad.algorithms.plugins.functions import UsersFunction
from edgepad.algorithms.plugins.hidden_state import hidden_state

FILES = {
    "own_values.py": "K = 1",
    "own_helper.py": "from own_values import K\ndef fade(): return K",
    "own_space/sub.py": "K = 1",
    "own_lazy.py": "K = 1",
    "own_main.py": """
import own_helper, own_space.sub
from scipy.stats import nakagami

def through_a_module(): return own_helper.fade()
def through_a_package(): return own_space.sub.K
def importing():
    from own_lazy import K
    return K
def with_scipy(rng): return nakagami.rvs(2, random_state=rng)
""",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    def forget():
        for name in [name for name in sys.modules if name.startswith("own_")]:
            del sys.modules[name]

    def loaded(edits):
        forget()
        for name, text in (FILES | edits).items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)
        importlib.invalidate_caches()
        return importlib.import_module("own_main")

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield loaded
    forget()


@pytest.mark.parametrize(
    ("name", "edited"),
    [("through_a_module", "own_values.py"), ("through_a_package", "own_space/sub.py"), ("importing", "own_lazy.py")],
)
def test_an_edit_behind_a_module_is_seen_from_python_and_from_a_file(load, tmp_path, name, edited):
    def marks(edits):
        function = getattr(load(edits), name)
        forms = UsersFunction.from_python(name, function), UsersFunction.from_file(f"{tmp_path}/own_main.py:{name}")
        return [hidden_state(function), *(form.fingerprint for form in forms)]  # the first is as for a policy

    first, again, other = marks({}), marks({}), marks({edited: "K = 22"})
    assert first == again
    assert first[1] == first[2]
    assert all(map(str.__ne__, first, other))


def test_what_is_set_as_the_script_runs_is_seen_and_numpys_global_generator_is_not(load):
    main = load({})
    seen = [UsersFunction.from_python("f", main.through_a_package).fingerprint]
    for holder in (main.own_space.sub, main.through_a_package):
        holder.K = 5
        seen.append(UsersFunction.from_python("f", main.through_a_package).fingerprint)
    assert len(set(seen)) == 3
    before = UsersFunction.from_python("f", main.with_scipy).fingerprint
    np.random.random()  # noqa: NPY002
    assert UsersFunction.from_python("f", main.with_scipy).fingerprint == before
    assert len(before) == 16
