"""What the service stores under `state_dir`, and its only SQL. schema.sql has the tables."""
