"""From an `Ecg` to a `Result`, with no I/O. Start at pipeline.py."""
