"""Find the table's header and rows among titles, footers and other tables."""
