"""List, save, restore, reset and delete the courses of a running service."""
