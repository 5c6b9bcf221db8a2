# What makes hundreds of short jobs quick on one machine. None of it applies to a cluster.

import snakemake.benchmark

from adareg.cli import fork_server
from adareg.workflow import fork_client

# With fewer jobs, the fork server would spend more on imports than it saves.
LEAST_JOBS_TO_FORK = 5


def speed_up_local_jobs():
    if IS_MODULE or workflow.touch or not workflow.local_exec:
        return
    # The limit on submissions is for queues. It costs a timer for each job that has ever ended.
    workflow.scheduler.job_rate_limiter = None
    jobs = list(workflow.dag.needrun_jobs())
    is_wanted = os.environ.get("ADAREG_FORK") != "0" and len(jobs) >= LEAST_JOBS_TO_FORK
    if is_wanted and not workflow.deployment_settings.deployment_method:
        fork_server.start()
        record_usage_of_forks({job.benchmark: job.log[-1] for job in jobs if job.log})


def record_usage_of_forks(logs):
    """Snakemake cannot see a job's fork, so its benchmark takes the figures from the job's log."""
    write = snakemake.benchmark.write_benchmark_records

    def write_corrected(records, path, extended):
        if usage := path in logs and fork_client.usage_in(logs[path]):
            for record in records:
                record.max_rss, record.cpu_time = usage
                record.cpu_usage = 100 * record.cpu_time
                record.data_collected = True
                for unknown in ("max_vms", "max_uss", "max_pss", "io_in", "io_out"):
                    setattr(record, unknown, None)
        write(records, path, extended)

    snakemake.benchmark.write_benchmark_records = write_corrected
