"""The links that results leave on."""
