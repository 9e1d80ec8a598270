from .jobs import Job as Job
from .jobs import Outcome as Outcome
from .jobs import plan_jobs as plan_jobs
from .runner import run_batch as run_batch
