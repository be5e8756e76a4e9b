"""All that is kept for files of format version 1."""
