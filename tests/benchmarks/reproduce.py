"""Reproduce the paper's figure and tables: python tests/benchmarks/reproduce.py [--quick] [--minutes M].

Each finished replicate is appended to a file, so the command resumes where it stopped. It then rewrites the
tables of docs/paper.md and the figure. The quick mode runs one small cell of each table and only prints.
"""

import argparse
import json
import multiprocessing
import os
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--minutes", type=float, default=float("inf"), help="stop after this long; 0 only writes")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--results", type=Path, help="by default a file in .reproduction")
    options = parser.parse_args()
    os.environ.update(GSPSX_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    import paper_experiments

    path = options.results or ROOT / ".reproduction" / ("quick.jsonl" if options.quick else "results.jsonl")
    path.parent.mkdir(exist_ok=True)
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    results = {row["key"]: row for row in (json.loads(line) for line in lines if line.endswith("}\n"))}
    jobs = paper_experiments.jobs(options.quick)
    todo = [job for job in jobs if job.key not in results] if options.minutes else []
    deadline = time.monotonic() + 60 * options.minutes
    with multiprocessing.get_context("spawn").Pool(options.processes) as pool, path.open("a") as file:
        rows = pool.imap_unordered(paper_experiments.run, todo)
        try:
            for done in range(1, len(todo) + 1):
                row = rows.next(min(max(deadline - time.monotonic(), 0), 1e6))
                results[row["key"]] = row
                print(json.dumps(row), file=file, flush=True)
                print(f"{done}/{len(todo)} {row['key']} {row['seconds']:.1f} s", flush=True)
        except (multiprocessing.TimeoutError, KeyboardInterrupt):
            print("Stopped. Run the command again to go on.")

    import paper_report

    tables = paper_report.tables([(job, results[job.key]) for job in jobs if job.key in results])
    if options.quick:
        print("\n\n".join(f"{name}\n{table}" for name, table in tables.items()))
    else:
        paper_report.write(ROOT / "docs", tables)


if __name__ == "__main__":
    main()
