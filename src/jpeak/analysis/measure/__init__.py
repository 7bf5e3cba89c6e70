"""Measure the median beat: its boundaries, intervals, ST segment and vectorcardiogram."""
