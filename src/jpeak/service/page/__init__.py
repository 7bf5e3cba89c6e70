"""The review page in the service: its desk, its accounts and the operator's view of the state."""
