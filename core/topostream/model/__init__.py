"""The `Monitor`, which is one stream's whole model, and the parts it is put together from."""
