"""The data of a fit: the role of each variable, and its values as arrays."""
