"""Maximum restricted likelihood, and the choice of a model."""
