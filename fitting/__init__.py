"""Fits the slur model of the consensus method, and cross-validates the detector."""
