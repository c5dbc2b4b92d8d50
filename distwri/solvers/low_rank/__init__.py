"""The frontal method for large 3-D grids: in single precision, with compressed fronts."""
