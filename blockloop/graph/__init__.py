"""Diagrams: wiring, checks, subsystems and files."""
