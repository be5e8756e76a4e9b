"""What the studies of the FRAME paper (Zhu, Wu and Mumford, 1998) share."""
