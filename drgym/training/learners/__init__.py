"""A module or package for each learner, which owns its keys, defaults and files, and their registry."""
