"""Reproduce the paper's tables and figure.

    python tests/benchmarks/reproduce.py [--only PATTERN ...] [--minutes M] [--afresh] [--quick]

It runs the cells that the tables in docs/paper/ lack, adds them, and redraws the pictures. A cell enters a table only
with all of its replicates, each from a converged fit. Replicates are kept in .reproduction/, so a run can be resumed.

A cell is named experiment|method|p|d|n|N, or scan|method|size|1. So --only 'estimation|*|2|*|500|*' runs the rows of
Table 1 with 500 sites. The quick mode runs one replicate of one small cell of each table, and only prints.
"""

import argparse
import json
import multiprocessing
import os
import time
from fnmatch import fnmatchcase
from pathlib import Path

ROOT = Path(__file__).parents[2]


def read_results(path):
    """Return the finished replicates by key. A line that an interrupt cut short is passed over."""
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    return {row["key"]: row for row in (json.loads(line) for line in lines if line.endswith("}\n"))}


def run_jobs(run, jobs, path, processes, minutes):
    """Run the jobs in order until the time is up, and append each result to the file."""
    deadline = time.monotonic() + 60 * minutes
    with multiprocessing.get_context("spawn").Pool(processes) as pool, path.open("a") as file:
        rows = pool.imap_unordered(run, jobs)
        try:
            for done in range(1, len(jobs) + 1):
                row = rows.next(min(max(deadline - time.monotonic(), 0), 1e6))
                print(json.dumps(row), file=file, flush=True)
                print(f"{done}/{len(jobs)} {row}", flush=True)
        except (multiprocessing.TimeoutError, KeyboardInterrupt):
            print("Stopped. Run the command again to go on.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", default=["*"], metavar="PATTERN", help="names of cells, with wildcards")
    parser.add_argument("--minutes", type=float, default=float("inf"), help="stop after this long; 0 only writes")
    parser.add_argument("--afresh", action="store_true", help="also run the cells that the tables hold")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--results", type=Path, help="by default a file in .reproduction")
    options = parser.parse_args()
    os.environ.update(GSPSX_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    import paper_experiments as experiments
    import paper_pictures
    import paper_tables

    path = options.results or ROOT / ".reproduction" / ("quick.jsonl" if options.quick else "results.jsonl")
    path.parent.mkdir(exist_ok=True)
    folder, cells = ROOT / "docs/paper", experiments.cells(options.quick)
    held = set() if options.afresh or options.quick else paper_tables.cells_in(folder)
    names = {cell: "|".join(map(str, (cell.experiment, cell.method, *cell.design))) for cell in cells}
    wanted = [cell for text in options.only for cell in cells if fnmatchcase(names[cell], text) and cell not in held]
    replicates = range(1 if options.quick else experiments.REPLICATES)
    jobs = [experiments.Job(cell, replicate) for cell in dict.fromkeys(wanted) for replicate in replicates]
    finished = read_results(path)
    if options.minutes:
        todo = [job for job in jobs if job.key not in finished]
        run_jobs(experiments.run, todo, path, options.processes, options.minutes)
    if not options.quick:
        paper_tables.update(folder, cells, read_results(path))
        paper_pictures.draw_all(folder)


if __name__ == "__main__":
    main()
