"""Results as a pandas table and as a matplotlib figure."""
