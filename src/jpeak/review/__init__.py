"""The review page, where a physician confirms or overrules the flag. `desk.py` is what it asks of its host."""
