"""All the jobs, by name and in the order in which they run."""

from validation.benchmarks.jobs_alone import AT_SCALE, IN_SPEED_TABLE
from validation.benchmarks.jobs_beside_r import BESIDE_R

SPEED_TABLE = [*BESIDE_R, *IN_SPEED_TABLE]
JOBS = {job.name: job for job in [*SPEED_TABLE, *AT_SCALE]}
