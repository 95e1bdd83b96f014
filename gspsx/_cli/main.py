"""The entry point of the command line."""

from collections.abc import Sequence

from gspsx._cli.arguments import parser


def main(words: Sequence[str] | None = None) -> int:
    """Parse the flags first, so that ``--help`` loads nothing more, and then run the command."""
    flags = parser().parse_args(words)
    from gspsx._cli.commands import run

    return run(flags)
