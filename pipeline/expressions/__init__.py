"""The language of expressions: parsed from a whitelist, and never run as code."""
