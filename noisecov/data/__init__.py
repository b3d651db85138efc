"""Logs: the Recording, its readers and simulators, and what prepares one for the filter."""
