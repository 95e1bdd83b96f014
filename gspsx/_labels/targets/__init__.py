"""The targets of a prediction as arrays, and results with the targets' labels."""
