"""Bandwidth sold with a proven availability."""
