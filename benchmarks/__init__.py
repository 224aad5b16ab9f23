"""Speed, memory and accuracy figures. Each target is a ratio of two sides measured in one run."""
