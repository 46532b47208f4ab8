"""Recognises faults that an operator has named. See docs/faults.md."""
