# Hubs of the network that the film Sherlock drives, after Tan et al. 2021 (Biometrics 77:379-390).
# Set the paths, then: fluxconn run tan.yaml
#
# The data are those of Chen et al. 2017: 17 people, 945 frames. Give each person's table of 172 regions,
# already detrended, high-pass filtered and with the white-matter signal regressed out. The paper's
# parcellation (Baldassano et al. 2015) is not built in.
output: results
seed: 0

input:
  format: tables
  root: sherlock
  pattern: "sub-{subject}.tsv"
  layout: time_by_region
  tr: 1.5
  regions: sherlock/regions.tsv  # name, and x, y, z for the glass brain
  events: sherlock/scenes.tsv    # onset, duration and trial_type of the 26 scenes

analyses:
  hubs:
    method: stimulus_locked
    grid: scenes
    degree: 15

  # The paper's choices, for comparison only: on fMRI, independent multipliers give false edges.
  as_published:
    method: stimulus_locked
    grid: scenes
    degree: 15
    covariance: halves
    lambda_scale: 1.4
    multipliers: iid
    min_isc: null
    draws: 500
