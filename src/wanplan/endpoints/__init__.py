"""One tunnel for each endpoint flow."""
