"""A die's data for building a model: tables, grids, integrals, S-parameter files and subcircuits."""
