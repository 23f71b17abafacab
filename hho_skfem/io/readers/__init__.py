"""A module for each kind of mesh file, whose `read` turns a `Source` into a `Listing`."""
