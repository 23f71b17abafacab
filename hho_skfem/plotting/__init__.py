"""All drawing: meshes and modes, for Matplotlib and for the HTML page."""
