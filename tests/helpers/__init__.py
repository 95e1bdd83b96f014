"""What several test files share: the dense reference, the cases, and simulated data."""
