"""From a user's files to recordings."""
