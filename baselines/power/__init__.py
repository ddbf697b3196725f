"""How often the default verdict finds a gain that was planted in a reacting policy."""
