"""CellML, Myokit and SBML files to `Equations`. `reading` picks the reader."""
