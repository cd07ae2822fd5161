"""A storage hot-plug lab that needs no hardware."""
