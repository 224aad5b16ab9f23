from hypothesis import settings

pytest_plugins = ["tests.services.slurm", "tests.services.s3", "tests.services.dask_scheduler"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
