"""Plans in Redis: how they are laid out, written and read."""
