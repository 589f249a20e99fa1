"""The API, the page and the metrics."""
