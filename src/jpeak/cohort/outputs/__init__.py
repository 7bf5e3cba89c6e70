"""A study as printed tables, CSV files and plots."""
