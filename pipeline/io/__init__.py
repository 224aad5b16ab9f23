"""Users' files, from bytes to numbers and TOML tables."""
