"""CSV files, and the table that `jpeak screen` writes."""
