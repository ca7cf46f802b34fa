from fluxconn.jobs.runner import run_job
from fluxconn.reproduce.gather import run_gather

run_job(run_gather, snakemake.params.task, snakemake.output[0], snakemake.log[0])
