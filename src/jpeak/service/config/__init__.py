"""site.toml, and the certificates and tokens that it names."""
