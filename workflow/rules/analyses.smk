prepare = RuleJobs(launch.plan, "prepare")


rule prepare:
    """Apply what a method asks for, such as deconvolution, to a batch of runs."""
    input:
        prepare.inputs,
    output:
        prepare.output,
    log:
        prepare.log,
    conda:
        "../../envs/fluxconn.yaml"
    threads: 1
    resources:
        mem_mb=prepare.mem_mb,
        runtime=prepare.runtime,
    params:
        task=prepare.task,
    script:
        "../scripts/prepare.py"


shard = RuleJobs(launch.plan, "shard")


rule shard:
    """Run a share of the units of one stage of any method."""
    input:
        shard.inputs,
    output:
        shard.output,
    log:
        shard.log,
    conda:
        "../../envs/fluxconn.yaml"
    threads: 1
    resources:
        mem_mb=shard.mem_mb,
        runtime=shard.runtime,
    params:
        task=shard.task,
    script:
        "../scripts/shard.py"


finish = RuleJobs(launch.plan, "finish")


rule finish:
    """Combine an analysis's shards into its tables, figures and summary."""
    input:
        finish.inputs,
    output:
        finish.output,
    log:
        finish.log,
    conda:
        "../../envs/fluxconn.yaml"
    threads: 1
    resources:
        mem_mb=finish.mem_mb,
        runtime=finish.runtime,
    params:
        task=finish.task,
    script:
        "../scripts/finish.py"
