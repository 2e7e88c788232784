"""`constraints=`: their rows, the repair of points, and the run that uses both."""
