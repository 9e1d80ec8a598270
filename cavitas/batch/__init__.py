"""Many jobs on one machine or a cluster: sweeps, the cache, and the runner."""
