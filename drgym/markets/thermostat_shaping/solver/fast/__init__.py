"""Our own interior-point method, for plain days. Each household is a band, and they meet in the total."""
