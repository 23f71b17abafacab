"""The back end on SLEPc, which is imported only when it is used."""
