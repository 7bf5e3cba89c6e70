"""Codecs for what travels between systems, shared by the adapters, the exports and the service."""
