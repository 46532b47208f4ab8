"""Mathematics that several maps use."""
