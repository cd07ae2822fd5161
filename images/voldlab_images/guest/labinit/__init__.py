"""The guest's init: sets the system up, then starts the services and restarts them."""
