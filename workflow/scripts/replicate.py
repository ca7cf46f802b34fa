from fluxconn.jobs.runner import run_job
from fluxconn.reproduce.replicate import run_replicate

run_job(run_replicate, snakemake.params.task, snakemake.output[0], snakemake.log[0])
