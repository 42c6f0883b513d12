"""The nouns that every subject shares: grids, cubes, pairs and horizons."""
