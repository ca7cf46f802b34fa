# Snakemake applies this to every run.
keep-going: true
# An output appears only once it is whole, so Snakemake's marks of a killed job mean nothing. Rerunning such a job
# would also hide the jobs after it, since their inputs are `ancient`.
ignore-incomplete: true
# A job's output is named after a hash of its inputs, settings and code, so other triggers add only needless reruns.
rerun-triggers: mtime
# fluxconn holds its own lock, which the system releases however the process ends.
nolock: true
# Nearly every job takes one core, so there is nothing for the default solver to weigh.
scheduler: greedy
