"""No kernel is ever stale, and a cache that fails costs only time. Each run is a process with a small package."""

import os
import subprocess
import sys

import pytest

FILES = {
    "constants.py": "import numpy as np\nfrom typing import NamedTuple\nSCALE, SHIFT, TABLE = 2, 0, np.zeros(2000)\n"
    "class Pair(NamedTuple):\n    first: float\n    second: float\n",
    "inner.py": "from edgepad.support.arrays import kernel\n@kernel\ndef inner(x, step=1):\n    return x + step\n",
    "outer.py": "import constants\nfrom constants import SCALE, TABLE\nfrom inner import inner\n"
    "from edgepad.support.arrays import kernel\n"
    "@kernel\ndef outer(pair):\n    return SCALE * inner(pair.first) + constants.SHIFT + TABLE[1000]\n",
}
CALL = "print(outer.outer(constants.Pair(10.0, 20.0)), sum(outer.outer.stats.cache_misses.values()))"


@pytest.fixture
def start(tmp_path):
    for name, source in FILES.items():
        (tmp_path / name).write_text(source)
    (tmp_path / "tmp").mkdir()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path / "tmp")}

    def start(before="pass", **changes):
        words = [sys.executable, "-B", "-c", f"import constants, outer\n{before}\n{CALL}"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return subprocess.Popen(words, cwd=tmp_path, env=environment | changes, **pipes)

    return start


def answer(process):
    """The kernel's value, and whether it had to be compiled."""
    value, compiled = process.communicate(timeout=120)[0].split()
    return float(value), compiled == "1"


@pytest.mark.slow
def test_every_kind_of_change_is_noticed_and_nothing_else_is(start, tmp_path):
    assert answer(start()) == (22, True)
    for name, old, new, expected in [
        ("inner.py", "@kernel", "# a comment\n@kernel", (22, False)),
        ("inner.py", "x + step", "x - step", (18, True)),
        ("inner.py", "step=1", "step=2", (16, True)),
        ("constants.py", "= 2, 0", "= 3, 0", (24, True)),
        ("constants.py", "= 3, 0", "= 3, 100", (124, True)),
        ("constants.py", "np.zeros(2000)", "1.0 * (np.arange(2000) == 1000)", (125, True)),
        ("constants.py", "first: float\n    second", "second: float\n    first", (155, True)),
    ]:
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        assert answer(start()) == expected, new


@pytest.mark.slow
def test_neither_an_upgrade_under_a_running_process_nor_a_patched_constant_spoils_later_runs(start):
    upgrade = "open('inner.py', 'w').write({!r})".format(FILES["inner.py"].replace("x + step", "x - step"))
    assert answer(start(upgrade)) == (22, True)
    assert answer(start("outer.SCALE = 5")) == (45, True)
    assert answer(start()) == (18, True)


@pytest.mark.slow
def test_a_truncated_entry_is_compiled_again(start, tmp_path):
    answer(start())
    for entry in (tmp_path / "cache" / "edgepad").iterdir():
        entry.write_bytes(entry.read_bytes()[:500])
    assert [answer(start()) for _ in range(2)] == [(22, True), (22, False)]


@pytest.mark.slow
def test_an_unwritable_cache_gives_way_to_a_folder_on_the_node(start, tmp_path):
    unwritable = {"NUMBA_CACHE_DIR": str(tmp_path / "inner.py" / "cache")}
    assert [answer(start(**unwritable)) for _ in range(2)] == [(22, True), (22, False)]


def test_full_disks_fail_nothing_and_keep_no_scraps(start, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert answer(start(full)) == (22, True)
    assert [path for name in ("cache", "tmp") for path in (tmp_path / name).rglob("*") if path.is_file()] == []


PRE_EMPTED_AT_THE_LOCK = """
import socket, time
bind = socket.socket.bind
socket.socket.bind = lambda *arguments: (bind(*arguments), time.sleep(0.3))
print(flush=True); input()
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the lock is Linux's")
def test_processes_that_start_together_compile_once_for_each_cache(start, tmp_path):
    first = [start(PRE_EMPTED_AT_THE_LOCK) for _ in range(3)]
    second = [start(PRE_EMPTED_AT_THE_LOCK, NUMBA_CACHE_DIR=str(tmp_path / "second")) for _ in range(2)]
    for process in first + second:
        process.stdout.readline()
    for process in first + second:
        print(file=process.stdin, flush=True)
    answers = [sorted(map(answer, processes)) for processes in (first, second)]
    assert answers == [[(22, False), (22, False), (22, True)], [(22, False), (22, True)]]


@pytest.mark.slow
def test_kernels_that_two_processes_compiled_do_not_take_each_others_helpers(start, tmp_path):
    """NumPy's sort and argsort are made by one function of Numba's, which tells them apart by a count."""
    source = "import numpy as np\nfrom edgepad.support.arrays import kernel\nX = np.arange(99.0)[::-1] + 0.5\n"
    source += "@kernel\ndef by_value(x):\n    y = x.copy()\n    y.sort()\n    return y\n"
    source += "@kernel\ndef by_index(x):\n    y = x.copy()\n    return y.argsort()\n"
    (tmp_path / "sorts.py").write_text(source)
    checks = ["assert by_value(X.copy())[0] == 0.5", "assert by_index(X.copy())[0] == 98"]
    for lines in (checks[:1], checks[1:], checks):
        assert answer(start("\n".join(["from sorts import *", *lines])))[0] == 22
