"""Immutable, validated descriptions."""
