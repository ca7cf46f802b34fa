prepare = RuleJobs(launch, "prepare", "fluxconn.pipeline.jobs.prepare:prepare_runs")


rule prepare:
    """Apply what a method asks for, such as deconvolution, to a batch of runs."""
    input:
        prepare.inputs,
    output:
        prepare.output,
    log:
        prepare.log,
    priority: prepare.priority
    conda:
        "../../envs/fluxconn.yaml"
    threads: 1
    resources:
        mem_mb=prepare.mem_mb,
        runtime=prepare.runtime,
    params:
        orders=prepare.orders,
    shell:
        COMMAND


shard = RuleJobs(launch, "shard", "fluxconn.pipeline.jobs.shard:run_shard")


rule shard:
    """Run a share of the units of one stage of any method."""
    input:
        shard.inputs,
    output:
        shard.output,
    log:
        shard.log,
    priority: shard.priority
    conda:
        "../../envs/fluxconn.yaml"
    threads: 1
    resources:
        mem_mb=shard.mem_mb,
        runtime=shard.runtime,
    params:
        orders=shard.orders,
    shell:
        COMMAND


finish = RuleJobs(launch, "finish", "fluxconn.pipeline.jobs.finish:finish_analysis")


rule finish:
    """Combine an analysis's shards into its tables, figures and summary."""
    input:
        finish.inputs,
    output:
        finish.output,
    log:
        finish.log,
    priority: finish.priority
    conda:
        "../../envs/fluxconn.yaml"
    threads: 1
    resources:
        mem_mb=finish.mem_mb,
        runtime=finish.runtime,
    params:
        orders=finish.orders,
    shell:
        COMMAND
