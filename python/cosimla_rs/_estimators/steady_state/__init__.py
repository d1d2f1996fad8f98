"""The steady-state calls, their one driver, and their objectives."""
