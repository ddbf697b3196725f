"""Seeded synthetic scenarios, as varied as users' own, and how often `drgym train` solves them."""
