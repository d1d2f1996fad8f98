"""The centre: how it is seeded, solved and grown."""
