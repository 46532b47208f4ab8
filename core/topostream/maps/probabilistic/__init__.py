"""Rice's five methods for laying out observations that have an uncertainty."""
