"""`jpeak serve`: links in, a durable state, analysis workers, and a queue for each destination."""
