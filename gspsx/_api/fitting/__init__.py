"""``gx.fit``, the paper's ``gx.gsps``, and each of its stages."""
