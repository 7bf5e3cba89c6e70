"""One module a file format. Each registers under the entry-point group `jpeak.adapters`."""
