"""Apply a criteria set: the leads that count, the verdict and its priority."""
