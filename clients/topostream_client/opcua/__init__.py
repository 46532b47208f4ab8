"""The OPC UA bridge. It browses, reads and subscribes, and never writes. It needs asyncua."""
