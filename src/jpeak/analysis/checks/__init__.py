"""Checks of the signal, the rhythm and the look-alikes. They do not depend on the criteria set."""
