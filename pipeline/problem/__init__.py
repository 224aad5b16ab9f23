"""What users describe: problems, baths, states, methods and outputs."""
