"""The expression graph that equations are traced into, and the parser for expressions in files."""
