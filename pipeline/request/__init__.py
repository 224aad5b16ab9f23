"""All that determines a result, from Python or a configuration."""
