"""`jpeak screen`: an archive of ECGs into one table."""
