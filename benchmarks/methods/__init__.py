"""The papers' experiments, and every map beside its peers: see docs/results/methods.md."""
