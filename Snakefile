# fluxconn: the demo, or with --configfile that study alone. See README.md.

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/series.smk"
include: "workflow/rules/analyses.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        rules.report.output,


onsuccess:
    launch.end(succeeded=True)


onerror:
    launch.end(succeeded=False)
