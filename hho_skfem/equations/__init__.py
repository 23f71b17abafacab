"""The equations, each a module. They know nothing of numbering, ranks or solvers."""
