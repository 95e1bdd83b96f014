"""The choice of a model: the challengers, and the evidence on which one wins. ``search`` has the method."""
