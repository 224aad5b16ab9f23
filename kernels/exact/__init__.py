"""Linear dynamics in closed form."""
