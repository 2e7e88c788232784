"""What we add to the paper: the default search and its memory."""
