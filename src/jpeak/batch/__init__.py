"""Many ECGs at once: finding the inputs, and the pool of worker processes."""
