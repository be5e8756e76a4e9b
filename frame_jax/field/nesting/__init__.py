"""Nested high-order random fields (Versteegen, Gimel'farb and Riddle, 2014)."""
