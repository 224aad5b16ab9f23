"""What a paper's "Model" section says: the particle, its state and its baths."""
