"""What every layer uses: random draws, sorting, checks and files."""
