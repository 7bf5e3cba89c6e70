"""`jpeak cohort`: prevalence and hazard ratios from a screening table."""
