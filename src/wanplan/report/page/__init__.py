"""One HTML file that needs no network, made of sections."""
