"""The Dyson series summed on a grid by noise."""
