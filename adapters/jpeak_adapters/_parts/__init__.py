"""Decoders and helpers that the adapters share."""
