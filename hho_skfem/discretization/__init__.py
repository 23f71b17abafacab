"""Any local matrices on any mesh become one pencil: numbered, condensed and assembled."""
