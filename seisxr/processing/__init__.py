"""Pure functions on DataArrays, and the chunk combinators that they share."""
