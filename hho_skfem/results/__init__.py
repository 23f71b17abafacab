"""Fields and spectra: evaluation, norms, pictures and files."""
