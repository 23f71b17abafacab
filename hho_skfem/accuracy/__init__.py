"""How large the error is, and making it small: estimates, adaptivity, bounds, convergence."""
