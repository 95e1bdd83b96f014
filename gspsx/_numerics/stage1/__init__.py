"""Stage I: the weighted log-det program and its solvers."""
