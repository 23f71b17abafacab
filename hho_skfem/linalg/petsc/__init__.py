"""The back end on PETSc and SLEPc, which are imported only here, and only when used."""
