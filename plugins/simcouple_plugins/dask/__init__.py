"""Evaluations on a Dask cluster.

coordinator:   executor --- errands --- pool       which worker has room; who is gone or unfit
                               |          |
                               |       clusters    joining one, or starting one
- - - - - - - - - - - - - - parcels - - - - - -    the model's files out; logs and folders back
each worker:                station                a local executor on a copy of those files
"""
