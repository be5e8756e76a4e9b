"""Several textures in one picture, where a map puts them."""
