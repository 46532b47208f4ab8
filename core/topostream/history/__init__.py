"""Points in Parquet files, in a folder or a bucket. `store/catalogue.py` lists the files.

pyarrow is loaded only when a file is read or written, or a bucket is reached.
"""
