"""`journal=`: the file, and the format of its lines."""
