"""Doing the jobs, on local processes or on Ray."""
