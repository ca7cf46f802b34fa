# Simulated cohorts with planted effects. `fluxconn demo DIR --simulated` copies this file to DIR, beside their data.
output: results
seed: 0

cohorts:
  simulated_traits:
    input:
      format: tables
      root: data/simulated_traits
      pattern: "sub-{subject}_ses-{session}.tsv"
      tr: 2
      participants: data/simulated_traits/participants.tsv
    simulated: true
    credit: Simulated, not real people. One network's strength follows score; age and sex have no effect.
  simulated_images:
    input:
      format: bids
      root: data/simulated_images
      participants: data/simulated_images/participants.tsv
    atlas: desikan
    clean:
      min_coverage: 0.5
      fd_threshold: 0.5
      detrend: true
      band: [0.008, null]
      confounds: [6p, white_matter, csf]
      min_seconds: 240
    simulated: true
    credit: >-
      Simulated images, not real people. One network is stronger in group B. One subject moves too much, and one's
      mask misses the base of the brain.
  simulated_film:
    input:
      format: tables
      root: data/simulated_film
      pattern: "sub-{subject}_task-{task}.tsv"
      tr: 1.5
      regions: data/simulated_film/regions.tsv
      events: data/simulated_film/scenes.tsv
    simulated: true
    credit: Simulated, not real people, at made-up coordinates. Two planted hubs form during the film.
  simulated_groups:
    input:
      format: tables
      root: data/simulated_groups
      pattern: "sub-{subject}_ses-{session}.tsv"
      tr: 2
      participants: data/simulated_groups/participants.tsv
      events: events.tsv
    simulated: true
    credit: >-
      Simulated, not real people. Diagnosis and sex set four groups, whose networks change with a block task; age has no
      effect. Regions 1 to 3 share more in session post.

analyses:
  simulated_film_hubs:
    method: stimulus_locked
    select: {cohort: simulated_film}
    grid: scenes
    degree: 5
    connected: true
  simulated_distances:
    method: distance_regression
    select: {cohort: simulated_traits}
    covariates: [score, age, sex]
  simulated_image_groups:
    method: distance_regression
    select: {cohort: simulated_images}
    covariates: [group]
    metrics: [pearson]
  simulated_states:
    method: pooled_states
    select: {cohort: simulated_groups}
    covariates: [diagnosis, sex, age]
    sessions: [pre, post]
  simulated_idpac:
    method: idpac
    select: {cohort: simulated_groups, session: pre}
    covariates: [diagnosis, sex]
    subgroups: 4
    permutations: 0
  simulated_idpmac:
    method: idpmac
    select: {cohort: simulated_groups, session: pre}
    covariates: [diagnosis, sex]
    subgroups: 4
    permutations: 0
