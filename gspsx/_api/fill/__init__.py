"""``gx.fill``, in three parts. Start at ``fill.py``.

- ``containers.py`` turns what the user gave into one dataset with gaps (``gappy.py``), and puts estimates back.
- ``plan.py`` decides which method fills that dataset, and says why. ``max_gap.py`` finds the gaps to leave empty.
- The methods are ``by_network.py``, ``by_field.py`` and ``in_space_and_time.py``. They decide nothing.
"""
