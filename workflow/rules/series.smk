parcellate = RuleJobs(launch.plan, "parcellate")


rule parcellate:
    """Average the images of a batch of subjects into regions."""
    output:
        parcellate.output,
    log:
        parcellate.log,
    conda:
        "../../envs/fluxconn.yaml"
    threads: 1
    resources:
        mem_mb=parcellate.mem_mb,
        runtime=parcellate.runtime,
    params:
        task=parcellate.task,
    script:
        "../scripts/parcellate.py"


series = RuleJobs(launch.plan, "series")


rule series:
    """Read a batch of runs, and store each one's clean series."""
    input:
        series.inputs,
    output:
        series.output,
    log:
        series.log,
    conda:
        "../../envs/fluxconn.yaml"
    threads: 1
    resources:
        mem_mb=series.mem_mb,
        runtime=series.runtime,
    params:
        task=series.task,
    script:
        "../scripts/series.py"
