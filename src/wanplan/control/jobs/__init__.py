"""The heavy work of the loops. It runs in worker processes, which read the database and never write it."""
