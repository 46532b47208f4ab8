"""Sparkplug B, as a host application that only listens sees it."""
