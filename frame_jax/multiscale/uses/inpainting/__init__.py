"""Fills holes in pictures and volumes."""
