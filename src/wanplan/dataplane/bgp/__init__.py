"""A BGP speaker that learns routers' tables and gives them overrides."""
