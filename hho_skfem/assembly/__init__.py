"""From the cells' local matrices to one pencil: numbered, constrained and condensed."""
