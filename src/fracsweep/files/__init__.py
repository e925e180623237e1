"""Reading what users write: text, YAML, numbers, and errors that point at a line."""
