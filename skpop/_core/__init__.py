"""Machinery that every model shares. Nothing here is public."""
