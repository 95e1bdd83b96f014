"""From the options that say how each response is seen to its observation model."""
