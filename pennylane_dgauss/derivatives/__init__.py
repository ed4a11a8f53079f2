"""What is trainable, and how each framework gets its gradient."""
