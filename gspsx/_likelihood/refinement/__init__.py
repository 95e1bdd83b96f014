"""The ascent of the likelihood for one model: its starts, its steps and its prior. ``scoring`` has the method."""
