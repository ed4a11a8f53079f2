"""Search for another line, another frame, and rings."""
