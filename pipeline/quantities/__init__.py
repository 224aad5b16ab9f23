"""Numbers that carry a unit. Pint loads only when one is met."""
