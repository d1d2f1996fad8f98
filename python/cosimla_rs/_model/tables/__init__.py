"""Tables with names and margins, from files or data frames, brought to a square matrix."""
