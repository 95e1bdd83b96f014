"""Ways to factor the data's covariance (dense, Kronecker and Vecchia) behind one interface."""
