"""Compiling and running diagrams, and their results."""
