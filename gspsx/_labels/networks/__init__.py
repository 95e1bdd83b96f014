"""The data of a network: the role of each variable, its values as series over steps, and its cycles."""
