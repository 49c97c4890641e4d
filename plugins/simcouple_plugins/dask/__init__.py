"""An executor that runs simulations on a Dask cluster.

In the study's process, `executor` connects through `clusters` and passes each job to `dispatcher`,
which takes a free slot from `worker_pool`. On each Dask worker, `worker_session` runs the job with
a local executor. `file_transfer` carries the model's files out, and logs and folders back.
"""
