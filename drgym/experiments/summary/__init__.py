"""What a sweep found, as numbers, tables and a report."""
