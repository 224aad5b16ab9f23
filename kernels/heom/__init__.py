"""The hierarchical equations of motion, in real arithmetic."""
