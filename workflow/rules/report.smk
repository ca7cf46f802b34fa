page = RuleJobs(launch.plan, "report")


rule report:
    """Write the report, the table of runs and the provenance."""
    input:
        page.inputs,
    output:
        report(page.path(layout.REPORT), category="Report"),
        page.path(layout.RUNS),
        page.path(layout.PROVENANCE),
    log:
        page.path(layout.job_log("report", "report")),
    conda:
        "../../envs/fluxconn.yaml"
    threads: 1
    resources:
        mem_mb=page.mem_mb,
        runtime=page.runtime,
    params:
        task=page.task,
    script:
        "../scripts/report.py"
