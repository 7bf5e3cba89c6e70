"""From measurements to a verdict, with its reasons, cautions and observations."""
