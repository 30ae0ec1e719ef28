"""From a cube to figures and tables: the `.rie` accessor and what it calls."""
