"""Finding the paths that traffic may take."""
