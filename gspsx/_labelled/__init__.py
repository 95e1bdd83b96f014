"""The public objects, and the boundary between labels and arrays."""
