"""``python -m gspsx``."""

from gspsx._edges.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
