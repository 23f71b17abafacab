"""From a mesh and an equation to local matrices, a numbering and the condensed face system."""
