"""Cut days from a column whose rows are placed in time."""
