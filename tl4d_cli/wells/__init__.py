"""Logs, their times, and their tie to a survey."""
