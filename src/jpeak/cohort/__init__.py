"""`jpeak cohort` and `jpeak.study`: the tables of a paper, from a screening table."""
