from fluxconn.jobs.prepare import prepare_runs
from fluxconn.jobs.runner import run_job

run_job(prepare_runs, snakemake.params.task, snakemake.output[0], snakemake.log[0])
