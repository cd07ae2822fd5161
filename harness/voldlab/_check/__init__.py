"""`voldlab check`: plug a medium, see what Android's storage stack does with it, and say so."""
