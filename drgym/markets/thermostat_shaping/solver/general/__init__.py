"""The general solver: any nodes, terms and couplings, as one quadratic program for Clarabel."""
