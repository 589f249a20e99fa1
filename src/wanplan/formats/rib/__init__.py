"""Routes from files: MRT, lists of prefixes, tables, and our own stored table."""
