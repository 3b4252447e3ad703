"""Functions of one or two arguments, held as labelled coefficients."""
