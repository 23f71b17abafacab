"""Files: mesh readers, the VTU writer, and the stored form of a spectrum."""
