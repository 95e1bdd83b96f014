"""``gx.fit_network`` and its result."""
