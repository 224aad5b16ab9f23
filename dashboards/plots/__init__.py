"""How each view is drawn."""
