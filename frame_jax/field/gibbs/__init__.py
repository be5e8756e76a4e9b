"""The two exact Gibbs samplers of a discrete field: by blocks, and by colours."""
