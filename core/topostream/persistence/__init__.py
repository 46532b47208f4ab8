"""Saved state: what each class saves, how it is encoded, and how old versions are migrated."""
