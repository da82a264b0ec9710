"""Publishing, verifying and archiving a study."""
