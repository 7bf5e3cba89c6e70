"""Many ECGs at once: validation against labels, screening of archives, and cohort statistics."""
