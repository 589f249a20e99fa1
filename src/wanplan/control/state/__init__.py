"""What the leader knows. Each part writes to the database before it changes what it holds."""
