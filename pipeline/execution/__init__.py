"""Where and how the graphs run."""
