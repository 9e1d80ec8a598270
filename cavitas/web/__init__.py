"""The design page: a thin front on the public API, for one user on one machine.

`server` listens and `app` answers. `form` is made from the spec's own fields, `jobs` keeps the queue and
its folders, and each job runs in a `worker` process.
"""
