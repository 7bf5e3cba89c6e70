"""What was found in one ECG, as data, and the rules that follow from that data alone."""
