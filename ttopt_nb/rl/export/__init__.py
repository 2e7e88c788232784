"""A policy as one C99 header for a small device: in floats, or in integers alone."""
