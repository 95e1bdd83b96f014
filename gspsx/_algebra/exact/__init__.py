"""The exact algebras: ``by_cohort`` for any data, and ``stacked`` and ``spectral`` for two shapes that it is slow on.

``base``, ``score`` and ``draws`` hold what the three share.
"""
