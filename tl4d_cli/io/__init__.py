"""Readers and writers. Units are converted here, once."""
