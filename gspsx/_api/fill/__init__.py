"""``gx.fill``: a plan, and the code that carries one out."""
