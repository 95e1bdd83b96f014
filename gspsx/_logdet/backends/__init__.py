"""Our own solvers of a log-det program."""
