"""The tables that `jpeak cohort` reads. A column whose meaning is in doubt is refused, never guessed."""
