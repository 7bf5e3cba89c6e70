"""The pages. Each module has the handlers of one, and `ROUTES` to mount them."""
