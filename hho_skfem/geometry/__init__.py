"""Measuring a mesh: curved maps, quadrature on cells and faces, location, and periodic pairs."""
