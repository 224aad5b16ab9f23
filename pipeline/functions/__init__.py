"""The functions that users give: expressions, Python callables and tables."""
