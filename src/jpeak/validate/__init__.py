"""`jpeak validate`: results scored against labels."""
