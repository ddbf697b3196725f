"""Open a file or a pandas object of any format as a sheet."""
