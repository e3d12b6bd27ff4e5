"""How time, memory and iterations grow with the mesh, and what bounds them."""
