"""What `topostream doctor` finds in a data folder or a Redis. Looking changes nothing."""
