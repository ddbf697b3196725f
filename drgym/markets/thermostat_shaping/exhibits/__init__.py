"""This market's figures and tables."""
