"""Points, segments and triangles made into pictures: for Matplotlib, and for the page."""
