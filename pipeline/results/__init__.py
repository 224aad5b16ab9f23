"""From a stored state to the labelled result, and onward to other formats."""
