"""Models and fields, with their summaries and checks."""
