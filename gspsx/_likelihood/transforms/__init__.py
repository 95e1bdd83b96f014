"""The transforms that are chosen by likelihood."""
