"""Circuit to layout: floor plans, dimension mapping and the drawn shape. Knows no solver."""
