parcellate = RuleJobs(
    launch, "parcellate", "fluxconn.pipeline.jobs.parcellate:parcellate_runs"
)


rule parcellate:
    """Average the images of a batch of subjects into regions."""
    output:
        parcellate.output,
    log:
        parcellate.log,
    priority: parcellate.priority
    conda:
        "../../envs/fluxconn.yaml"
    threads: 1
    resources:
        mem_mb=parcellate.mem_mb,
        runtime=parcellate.runtime,
    params:
        orders=parcellate.orders,
    shell:
        COMMAND


series = RuleJobs(launch, "series", "fluxconn.pipeline.jobs.series:store_series")


rule series:
    """Read a batch of runs, and store each one's clean series."""
    input:
        series.inputs,
    output:
        series.output,
    log:
        series.log,
    priority: series.priority
    conda:
        "../../envs/fluxconn.yaml"
    threads: 1
    resources:
        mem_mb=series.mem_mb,
        runtime=series.runtime,
    params:
        orders=series.orders,
    shell:
        COMMAND
