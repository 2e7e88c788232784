"""What every search shares: the grid, the queue of points, the ledger and the memo."""
