"""Cut a country's export of a million rows to one city, beside merely splitting its lines with Python's csv."""

import csv
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import show, target

ROWS = 1_000_000
CITY_ROWS = 2000
# In a process of its own, for its peak memory. A small file comes first, so that loading libraries does not count.
PROGRAM = """
import re, sys, time
from edgepad.network.geometry.real_sites import read_deployment
from edgepad.network.scenario.keys import NetworkSettings

def cut(path, within_m):
    started_s = time.perf_counter()
    found = read_deployment(NetworkSettings(sites=path, centre="45.07,7.67", within_m=within_m), antennas=False)
    peak_bytes = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
    print(time.perf_counter() - started_s, peak_bytes, len(found.site_xy_m))

cut(sys.argv[1], 5000.0), cut(sys.argv[2], 5000.0), cut(sys.argv[2], 4000.0)
"""


def opencellid(file, points):
    file.writelines(f"LTE,222,1,7,{n},-1,{x},{y},1000,9,1,1700000000,1700000500,0\n" for n, (x, y) in enumerate(points))


def wkt(file, points):
    file.write("code,operator,address,geom\n")
    file.writelines(f'S{n},North,"{n}, High Street",POINT({x} {y})\n' for n, (x, y) in enumerate(points))


def geojson(file, points):
    file.write('{"type": "FeatureCollection", "features": [\n')
    for n, point in enumerate(points):
        geometry = {"type": "Point", "coordinates": point}
        file.write(
            "," * (n > 0) + json.dumps({"type": "Feature", "properties": {"id": n}, "geometry": geometry}) + "\n"
        )
    file.write("]}")


def written(path, form, rows):
    random = np.random.default_rng(0)
    city = random.uniform((7.65, 45.05), (7.69, 45.09), (CITY_ROWS, 2))
    with path.open("w") as file:
        form(file, np.vstack([random.uniform((8, 37), (18, 47), (rows - CITY_ROWS, 2)), city]).round(6).tolist())
    return path


def cut(small, path):
    """The seconds, the bytes of memory that it adds, and the seconds for another radius: the best of three runs."""
    words = [sys.executable, "-c", PROGRAM, small, path]
    runs = [np.loadtxt(subprocess.check_output(words, text=True).splitlines()) for _ in range(3)]
    (_, before_bytes, _), (seconds, peak_bytes, rows), (again_s, _, _) = np.min(runs, axis=0)
    assert rows == CITY_ROWS
    return seconds, peak_bytes - before_bytes, again_s


def splitting_s(path):
    started_s = time.perf_counter()
    with path.open() as file:
        assert sum(1 for _ in csv.reader(file)) >= ROWS
    return time.perf_counter() - started_s


def main():
    for form, most_time, most_memory in ((opencellid, 5, 4), (wkt, 8, 4), (geojson, 20, 8)):  # JSON is parsed whole
        with tempfile.TemporaryDirectory() as folder:
            small, quarter, whole = (written(Path(folder, str(n)), form, n) for n in (CITY_ROWS, ROWS // 4, ROWS))
            (quarter_s, quarter_bytes, _), (seconds, added_bytes, again_s) = cut(small, quarter), cut(small, whole)
            name, size_bytes = form.__name__, whole.stat().st_size
            show(f"{name}: {ROWS:,} rows, {size_bytes / 1e6:.0f} MB", f"{seconds:.1f} s, {added_bytes / 1e6:.0f} MB")
            target(f"{name}: time, over splitting its lines", seconds / splitting_s(whole), at_most=most_time)
            target(f"{name}: memory, over the file's size", added_bytes / size_bytes, at_most=most_memory)
            target(f"{name}: time, over that for a quarter of the rows", seconds / quarter_s, at_most=5)
            target(f"{name}: memory, over that for a quarter of the rows", added_bytes / quarter_bytes, at_most=4.4)
            target(f"{name}: another radius, over the first", again_s / seconds, at_most=0.3)
