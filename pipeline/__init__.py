"""From a problem's description to a stored result."""
