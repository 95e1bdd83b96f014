"""Where to measure next: ``choice.py`` thins a large problem, and ``greedy.py`` solves it."""
