"""Find the columns that tell the time, and place each row in time."""
