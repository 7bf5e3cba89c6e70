"""What the service stores under `state_dir`. Each change is one SQLite transaction."""
