"""The explorer: an interactive page over stores."""
