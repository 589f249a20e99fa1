"""The database: its tables, their migrations, and the lease that fences every write."""
