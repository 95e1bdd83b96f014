"""The CPU time of read_table against that of pandas.read_csv, on clean files of five columns.

python tests/benchmarks/reading.py [ROWS]
"""

import csv
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gspsx as gx

STATIONS = 20
REPEATS = 3


def files(rows):
    """Yield the name, the table and the options of ``to_csv`` for each kind of file."""
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(10, 3, (rows, 5)), columns=list("abcde"))
    record = numbers.round(2).mask(rng.random(numbers.shape) < 0.05)
    stations = np.repeat([f"ST{number:03}" for number in range(STATIONS)], rows // STATIONS)
    hours = np.tile(pd.date_range("2000", periods=rows // STATIONS, freq="h"), STATIONS)
    record = record.assign(a=stations, b=hours).rename(columns={"a": "station", "b": "time"})
    yield "station, time, three numbers with gaps", record, {}
    yield "the same, all quoted", record, {"quoting": csv.QUOTE_ALL}
    yield "the same, no time twice", record.assign(time=pd.date_range("2000", periods=rows, freq="min")), {}
    yield "numbers of 2 decimals", numbers.round(2), {}
    yield "numbers of 17 digits", numbers, {}


def cpu_time(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main(rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, table, options in files(rows):
            table.to_csv(path, index=False, **options)
            theirs, ours = (min(cpu_time(read, path) for _ in range(REPEATS)) for read in (pd.read_csv, gx.read_table))
            print(f"{name}: {ours:.2f} s against {theirs:.2f} s, {ours / theirs:.1f} times", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
