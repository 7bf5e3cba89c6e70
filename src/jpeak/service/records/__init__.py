"""The dataclasses and enums that the parts of the service pass to each other."""
