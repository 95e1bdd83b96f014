"""The convolved multi-output Gaussian process of Alvarez and Lawrence (2011), and its approximations."""
