"""FRAME's fit: the pursuit of filters (Zhu, Wu and Mumford, 1998)."""
