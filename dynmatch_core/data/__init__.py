"""Registers and their readers, synthetic data and public data."""
