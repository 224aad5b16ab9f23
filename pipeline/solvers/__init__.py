"""One solver for each method; each leaves the particle's state in the store."""
