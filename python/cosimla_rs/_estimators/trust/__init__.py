"""The rules by which an interval is trusted."""
