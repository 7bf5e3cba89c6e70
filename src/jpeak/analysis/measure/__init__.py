"""From a median beat to boundaries, intervals, axes and the shape at the end of the QRS."""
