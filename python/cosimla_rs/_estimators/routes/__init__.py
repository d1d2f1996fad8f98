"""The ways to an answer that compete in the driver."""
