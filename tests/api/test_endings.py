"""SIGTERM, the hint to resume, a lack of memory, and Windows."""

import os
import shlex
import signal
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pyarrow as pa
import pytest
from shorthand import EDGEPAD, command, wait_until

import edgepad
from edgepad.experiments.campaign import jobs

SCRIPT = Path(sys.executable).with_name("edgepad")
POLICY = """
import os, signal, numpy, edgepad
class Own(edgepad.Policy):
    def decide(self, cell):
        if os.path.exists("trap"):
            os.remove("trap")
            {trap}
        return numpy.zeros((5, 25))
"""
TERMINATE = "signal.raise_signal(signal.SIGTERM)"
OWN = ["--algorithms", "local,own.py:Own", "--drops", "2", "--placement", "inline"]


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def set_trap(trap):
    Path("own.py").write_text(POLICY.format(trap=trap))
    Path("trap").touch()


def python(script, *words, **options):
    return subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, **options)


def hint_of(done):
    return done.stderr.splitlines()[-1].removeprefix("What was done is kept. To resume: ")


STOPPED_RUN = """
import signal, sys, edgepad
from edgepad.experiments.campaign import jobs
solve = jobs.BatchSolver.solve
def solve_or_stop(self, *arguments, calls=[]):
    calls.append(1)
    if len(calls) == 5:  # after the warm-up and three drops
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt as interrupt:
            if sys.argv[1] == "disguised":
                raise SystemError("as Numba does") from interrupt
            raise
    return solve(self, *arguments)
jobs.BatchSolver.solve = solve_or_stop
print("begun")
try:
    edgepad.run("paper", "out", drops=9, algorithms="local", batch_size=1, placement="inline")
finally:
    print("went on")
"""


@pytest.mark.slow
@pytest.mark.parametrize("interrupt", ["plain", "disguised"])
def test_python_stores_what_is_done_and_then_dies_by_sigterm(interrupt):
    done = python(STOPPED_RUN, interrupt)
    assert (done.returncode, done.stdout, done.stderr) == (-signal.SIGTERM, "begun\n", "")
    assert edgepad.Results("out").table(["drop", "failed"]).to_pydict() == {"drop": [0, 1, 2], "failed": [False] * 3}


@pytest.mark.slow
def test_so_does_a_merge():
    for shard in "01":
        edgepad.run("paper", shard, drops=4, algorithms="local", shard=f"{shard}/2", placement="inline")
    script = "import signal, edgepad; from edgepad.experiments.storage.row_index import RowIndex\n"
    script += f"RowIndex.record = lambda _, rows: rows.num_rows and {TERMINATE}\nedgepad.merge(['0', '1'], 'out')"
    assert python(script).returncode == -signal.SIGTERM
    assert edgepad.Results("out").table()["drop"].to_pylist() == [0, 2]


@pytest.mark.ray
def test_ray_is_ended_before_python_dies():
    script = "import edgepad; edgepad.run('paper', 'out', drops=50_000_000, algorithms='local', workers=1)"
    with subprocess.Popen([sys.executable, "-c", script]) as driver:
        try:
            wait_until(lambda: Path("out/results/part-0000001.parquet").exists())
            family = psutil.Process(driver.pid).children(recursive=True)
        finally:
            driver.terminate()
    assert driver.returncode == -signal.SIGTERM
    assert len(family) > 2
    assert [p for p in family if p.is_running() and p.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_an_ignored_sigterm_stays_ignored_and_any_handler_is_restored(monkeypatch, handler):
    seen, solve = [], jobs._solve
    monkeypatch.setattr(jobs, "_solve", lambda *given: seen.append(signal.getsignal(signal.SIGTERM)) or solve(*given))
    before = signal.signal(signal.SIGTERM, handler)
    try:
        edgepad.run("paper", "out", drops=1, algorithms="local", placement="inline")
        assert signal.getsignal(signal.SIGTERM) == handler
    finally:
        signal.signal(signal.SIGTERM, before)
    assert (set(seen) == {handler}) == (handler == signal.SIG_IGN)  # test_callers_signals.py has the others at work


def test_a_run_works_off_the_main_thread():
    options = {"drops": 1, "algorithms": "local", "placement": "inline"}
    thread = threading.Thread(target=edgepad.run, args=("paper", "out"), kwargs=options)
    thread.start()
    thread.join()
    assert edgepad.Results("out").table().num_rows == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("program", "on_path", "shown"),
    [
        (EDGEPAD, False, EDGEPAD),
        (EDGEPAD, True, [Path(sys.executable).name, "-m", "edgepad"]),
        ([str(SCRIPT)], False, [str(SCRIPT)]),
        (["edgepad"], True, ["edgepad"]),
    ],
)
def test_the_hint_works_when_pasted(program, on_path, shown):
    set_trap(TERMINATE)
    options = {"capture_output": True, "text": True}
    options["env"] = os.environ | {"PATH": f"{SCRIPT.parent}:" * on_path + os.defpath}
    kept = ["--out", "--redo", "--set", "name=it's $x *", *OWN]
    done = subprocess.run([*program, "run", "paper", "--redo=failed", *kept, "--redo", "local"], **options)
    assert (done.returncode, shlex.split(hint_of(done))) == (143, [*shown, "run", "paper", *kept])
    assert "4 rows, complete" in subprocess.run(hint_of(done), shell=True, **options).stdout


def test_the_hint_keeps_a_redo_that_has_not_happened():
    Path("own.py").write_text(f"import signal; {TERMINATE}")
    done = command("run", "paper", "--redo", "local", "--out", "out", *OWN)
    assert (done.returncode, "run paper --redo local --out out" in hint_of(done)) == (143, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ulimit", "remedy"), [("unlimited", "Get more memory"), (16 * 2**20, "ulimit -v (now 16777216")]
)
def test_a_lasting_lack_of_memory_ends_with_the_remedy_and_the_hint(ulimit, remedy):
    set_trap("open('trap', 'w').close(); numpy.ones(2**57)")
    line = shlex.join([*EDGEPAD, "run", "paper", "--out", "out", *OWN])
    done = subprocess.run(f"ulimit -v {ulimit}; {line}", shell=True, capture_output=True, text=True)
    *_, error, hint = done.stderr.splitlines()
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert error.startswith("Error: 2 rows could not be made")
    assert "Unable to allocate 1.00 EiB" in error
    assert remedy in error
    assert "To resume" in hint


def test_a_library_that_cannot_be_mapped_is_a_lack_of_memory_only_under_a_limit():
    script = "from edgepad.support.out_of_memory import memory_shortage as cause\n"
    script += "print(cause(ImportError('libblas.so: failed to map segment from shared object')))"
    line = shlex.join([sys.executable, "-c", script])
    done = subprocess.run(f"{line}; ulimit -v {2**24}; {line}", shell=True, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["None", "failed to map segment"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce ulimit -v")
@pytest.mark.parametrize("limit", [200000, 450000, 550000])
def test_a_limit_under_which_the_libraries_cannot_load_is_named_in_one_line(limit):
    line = shlex.join([*EDGEPAD, "run", "paper", "--out", "out", "--placement", "inline"])
    done = subprocess.run(f"ulimit -v {limit}; exec {line}", shell=True, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr.count("\n"), f"ulimit -v (now {limit}" in done.stderr) == (1, 2, True)


def test_a_part_that_does_not_fit_in_memory_is_not_called_damaged(monkeypatch):
    def refuse(*_, **__):
        raise pa.ArrowMemoryError("malloc of size 64 failed")

    results = edgepad.run("paper", "out", drops=1, algorithms="local", placement="inline")
    monkeypatch.setattr("pyarrow.parquet.ParquetFile.read", refuse)
    with pytest.raises(MemoryError):
        results.table()


def test_the_command_line_asks_for_one_thread_before_numpy_is_imported():
    script = "import atexit, os, sys; from edgepad.cli import main\n"
    script += "names = [f'{library}_NUM_THREADS' for library in ('OPENBLAS', 'OMP', 'MKL')]\n"
    script += "atexit.register(lambda: print('numpy' in sys.modules, *map(os.environ.get, names))); main()"
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    assert python(script, "--version", env=environment | {"MKL_NUM_THREADS": "3"}).stdout.endswith("False 1 1 3\n")


WINDOWS = "import sys, typer.main; sys.platform = 'win32'; sys.modules.update(resource=None, fcntl=None)\n"


@pytest.mark.parametrize("line", ["run paper --out out", "status out", "draw paper --drop 0 --out d.npz"])
def test_the_command_line_points_windows_to_wsl(line):
    done = python(WINDOWS + "from edgepad.cli import main; main()", *line.split())
    assert (done.returncode, done.stderr.count("\n"), "wsl --install" in done.stderr) == (1, 1, True), done.stderr


@pytest.mark.parametrize("name", edgepad.__all__)
def test_so_does_every_public_name(monkeypatch, name):
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        with pytest.raises(RuntimeError, match="wsl --install"):
            getattr(edgepad, name)
