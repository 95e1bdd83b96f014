"""The log-det program in CVXPY, and its back ends. Nothing here knows of fields."""
