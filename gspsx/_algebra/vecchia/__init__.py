"""Vecchia's approximation: each record is conditioned on a few earlier records near it."""
