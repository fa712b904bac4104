"""Upper and lower solutions of the wave equations, and the cross iteration between them."""
