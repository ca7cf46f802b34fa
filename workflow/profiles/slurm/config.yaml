# A Slurm cluster: fluxconn run CONFIG --profile slurm
# Add --default-resources slurm_account=NAME slurm_partition=NAME, or copy this folder and set them here.
executor: slurm
jobs: 200
# Each job asks for memory and time by the size of its data: twice the memory and three times the time on a retry.
retries: 2
latency-wait: 60
