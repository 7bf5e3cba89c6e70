"""From a rhythm strip to its beats and their median."""
