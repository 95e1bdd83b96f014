"""The exact, Kronecker and nearest-neighbour algebra, behind one interface."""
