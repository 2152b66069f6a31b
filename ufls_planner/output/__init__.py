"""Write output folders whole, and keep the files that a user put there."""
