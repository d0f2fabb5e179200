"""One module for each export format. A writer takes an Injection and a path, and returns the path."""
