"""Capture histories and their summaries, for the models of marked animals."""
