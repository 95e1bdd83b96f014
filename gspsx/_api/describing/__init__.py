"""What the data were taken for, and why: ``gx.describe``."""
