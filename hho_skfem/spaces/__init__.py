"""The discrete spaces H¹, H² and H(curl): their unknowns, local operators and constraints."""
