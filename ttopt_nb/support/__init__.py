"""What every layer uses: compiling, caching, random draws, checks and files."""
