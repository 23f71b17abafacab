"""Linear algebra on a pencil: two back ends behind one small interface."""
