"""What can be taken for the pattern, or matters more: infarction, a Brugada shape and giant J waves."""
