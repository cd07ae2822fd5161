"""`voldlab explore`: random steps, checked against the kernel and shrunk to a test."""
