"""Ways to factor the data's covariance, exactly or from nearest neighbours, behind one interface."""
