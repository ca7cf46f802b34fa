from fluxconn.launch import Launch
from fluxconn.planning.plan import RuleJobs
from fluxconn.store import layout

launch = Launch(
    config,
    workflow.overwrite_configfiles,
    main=workflow.is_main_process,
    again=workflow.dag_settings is not None and workflow.dag_settings.forceall,
)
