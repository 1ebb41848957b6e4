"""Polars frames through emden and back, beside the command on files and DuckDB's recursive query.

`python benches/frames.py` needs the emden wheel, polars and duckdb.
"""

import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import duckdb
import polars

import emden

PROGRAMS = Path(__file__).parent / "programs"
THREADS = 2

#: By program, the query for each of its outputs.
REACHED = "WITH RECURSIVE reached(n) AS (SELECT b FROM edge WHERE a = 0 UNION SELECT b FROM reached, edge WHERE a = n)"
QUERIES = {
    "reach": {
        "reached": f"CREATE OR REPLACE TABLE found AS {REACHED} FROM reached; FROM found",
        "stranded": "SELECT DISTINCT a FROM edge ANTI JOIN found ON a = n",
        "hub": "SELECT a, count(DISTINCT b) AS c FROM edge SEMI JOIN found ON a = n GROUP BY a HAVING c >= 10",
    },
    "closure": {
        "path": "WITH RECURSIVE path(x, y) AS (FROM edge UNION SELECT x, b FROM path, edge WHERE y = a) FROM path",
    },
}


def best(work: Callable[[], Any]) -> tuple[float, Any]:
    """Give the least time of up to five runs, and the last result. No run starts after the first six seconds."""
    first, times, result = time.perf_counter(), list[float](), None
    while len(times) < 5 and time.perf_counter() - first < 6:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def graph(nodes: int, edges: int) -> Any:
    numbers = random.Random(1)
    return polars.DataFrame({name: numbers.choices(range(nodes), k=edges) for name in "ab"})


def race(name: str, edges: Any) -> None:
    program = emden.Program.read(PROGRAMS / f"{name}.pl")
    database = duckdb.connect(config={"threads": THREADS})
    database.register("edge", edges)
    with tempfile.TemporaryDirectory() as folder:
        edges.write_csv(Path(folder) / "edge.csv", include_header=False)
        command = [sys.executable, "-m", "emden", str(PROGRAMS / f"{name}.pl"), "-w", "-F", folder, "-D", folder]
        files, _ = best(lambda: subprocess.run([*command, "-j", str(THREADS)], check=True))
    frames, ours = best(lambda: {key: it.to_polars() for key, it in program.run({"edge": edges}, jobs=THREADS).items()})
    peer, theirs = best(lambda: {key: database.sql(query).pl() for key, query in QUERIES[name].items()})
    for key, frame in theirs.items():
        same = frame.sort(frame.columns).rename(dict(zip(frame.columns, ours[key].columns, strict=True)))
        assert ours[key].equals(same), key
    rows = sum(map(len, ours.values()))
    print(f"| {name} | {len(edges)} | {rows} | {frames:.2f} | {files:.2f} | {peer:.2f} |")


if __name__ == "__main__":
    print("| program | edges | rows | frames s | the command s | DuckDB s |\n|" + " --- |" * 6)
    race("reach", graph(1_500_000, 5_000_000))
    race("closure", graph(4000, 7000))
