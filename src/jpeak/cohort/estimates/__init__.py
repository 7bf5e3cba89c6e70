"""What a study estimates, from its patients."""
