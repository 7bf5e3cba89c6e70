"""Synthetic ECGs with invented patients, and the code that makes them."""
