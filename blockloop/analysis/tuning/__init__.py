"""Parameters that minimise a recorded cost, under requirements."""

from .tuner import Tuning, TuningInterrupted, in_words, tune

__all__ = ["Tuning", "TuningInterrupted", "in_words", "tune"]
