"""The parts of `tt_cross.py`, one for each of its tables."""
