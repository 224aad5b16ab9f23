"""A quantum particle in a thermal bath."""
