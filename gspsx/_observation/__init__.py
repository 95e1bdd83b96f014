"""How a response is observed: from its values to a latent normal variable, and back. Arrays only."""
