# Dynamic networks during a block task, before and after an intervention, after Kundu et al. 2021
# (NeuroImage 236:118181). The paper's data are not public, so point this at a study of your own,
# preprocessed by fMRIPrep. Then: fluxconn run kundu.yaml
output: results
seed: 0

input:
  format: bids
  root: derivatives/fmriprep
  select: {task: fluency}
  participants: participants.tsv

# The 18 regions of the paper's Table 5. It gives no radius: 6 mm is a common choice.
atlas:
  radius: 6
  spheres:
    R_Cerebellum_1: [5, -62, -57]
    R_Inferior_Temporal: [41, -27, -30]
    R_Angular: [44, -56, 12]
    R_Middle_Frontal: [23, 56, -6]
    R_Middle_Temporal_1: [53, -12, -9]
    L_Precuneus_1: [-9, -74, 57]
    L_Cingulate: [-9, -33, 39]
    R_Precuneus: [6, -80, 48]
    R_Cerebellum_2: [35, -53, -27]
    R_Middle_Temporal_2: [60, -45, -6]
    R_Inferior_Frontal: [59, 9, 9]
    R_Retrosplenial: [9, -47, 18]
    R_Supramarginal: [41, -36, 33]
    R_Pars_Triangularis: [47, 47, -9]
    L_Precuneus_2: [-6, -71, 45]
    L_Cuneus: [-15, -80, 27]
    L_Superior_Frontal: [-17, -18, 69]
    R_Middle_Temporal_3: [60, -36, 0]

clean:
  detrend: true

analyses:
  before:
    method: idpac
    select: {session: pre}
    covariates: [age, sex]
  after:
    method: idpac
    select: {session: post}
    covariates: [age, sex, intervention]
  # Pooled states estimates networks far better: see docs/methods/population.md.
  both:
    method: pooled_states
    covariates: [age, sex, intervention]
    sessions: [pre, post]
