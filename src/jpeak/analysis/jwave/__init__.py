"""Find the notch or slur at the end of the QRS in one lead, by the consensus and by two published methods."""
