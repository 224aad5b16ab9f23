"""dask-jobqueue's job classes, and how to ask each batch system whether a job has ended."""

import signal
from typing import NamedTuple

# Importing dask-jobqueue makes Ctrl-C exit the process, which would end a notebook's kernel.
_on_interrupt = signal.getsignal(signal.SIGINT)
from dask_jobqueue import JobQueueCluster, core, htcondor, lsf, pbs, sge, slurm  # noqa: E402

if signal.getsignal(signal.SIGINT) is not _on_interrupt:
    signal.signal(signal.SIGINT, _on_interrupt)

__all__ = ["SYSTEMS", "BatchSystem", "JobQueueCluster"]


class BatchSystem(NamedTuple):
    """How one batch system is named and asked about its jobs."""

    job: type[core.Job]
    account_keyword: str | None
    status_command: str  # followed by the job's id
    ended: str  # matches that command's output only if the job is over, or stuck for good


# Removed, completed or held; but a job is also held, with code 16, while its input is spooled.
_CONDOR_ENDED = r"(?ms)\A\Z|^JobStatus = [34]$|\A(?!.*^HoldReasonCode = 16$).*^JobStatus = 5$"

SYSTEMS = {
    "slurm": BatchSystem(slurm.SLURMJob, "account", "squeue -h -o %T -j", r"\A\Z|Invalid job id"),
    "pbs": BatchSystem(pbs.PBSJob, "account", "qstat -f", r"Unknown Job|has finished|state = [CF]"),
    "sge": BatchSystem(sge.SGEJob, "project", "qstat -j", r"do not exist|(?m:^error reason)"),
    "lsf": BatchSystem(lsf.LSFJob, "project", "bjobs -noheader -o stat", r"DONE|EXIT|is not found"),
    "htcondor": BatchSystem(htcondor.HTCondorJob, None, "condor_q -long", _CONDOR_ENDED),
}
