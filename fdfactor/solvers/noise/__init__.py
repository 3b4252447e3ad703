"""Real noise, curves that borrow from each other, and the filling of gaps (see docs/noise.md)."""
