"""From sources to potentials: sheets, columns, media, bases and quadrature."""
