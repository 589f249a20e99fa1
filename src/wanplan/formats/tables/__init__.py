"""The one table reader, which every command uses."""
