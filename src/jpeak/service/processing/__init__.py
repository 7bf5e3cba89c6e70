"""From a stored input to a stored result and its messages."""
