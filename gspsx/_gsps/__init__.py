"""The paper: its weights, forms and blocks, Stage II, and Algorithm 1."""
