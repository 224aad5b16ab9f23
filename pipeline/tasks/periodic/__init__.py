"""The task of `periodic_state`: the state once a periodic drive has outlasted the start."""
