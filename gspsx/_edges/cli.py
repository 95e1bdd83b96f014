"""The command line."""

import argparse
from collections.abc import Sequence

import gspsx as gx
from gspsx._edges import demo


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    parser = argparse.ArgumentParser(
        prog="gspsx", description="Fit multivariate Gaussian fields and co-krige."
    )
    parser.add_argument("--version", action="version", version=f"gspsx {gx.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="simulate a field, fit it, and compare with the truth")
    parser.parse_args(arguments)
    print(demo.run())
    return 0
