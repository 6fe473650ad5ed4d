"""Settings, and readers for users' files."""
