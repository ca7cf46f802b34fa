# Co-activation and causal coupling in HCP's resting state, after Bolton et al. 2020
# (Journal of Neural Engineering 17(6)). Set the paths, then: fluxconn run bolton.yaml
#
# Where this differs from the paper:
# - The paper's data had Wishart roll-off filtering after ICA-FIX. fluxconn does not run it.
# - The paper does not say which run it took, or whether relatives were kept in one set.
# - The paper's matrices are those of its training set. Here they are in arrays.npz, and the tables
#   hold a refit to all subjects.
output: results
seed: 0

input:
  format: hcp
  root: HCP_1200
  variant: Atlas_MSMAll_hp2000_clean
  select: {task: REST1, run: LR}
  participants: restricted.csv

atlas: glasser_aal

# Deconvolution needs the high frequencies, so there is no band-pass.
clean: none

analyses:
  coupling:
    method: slr
    deconvolve: true
    split: [350, 207, 350]
    families: Family_ID
    permutations: 10000
    # The paper proposes these, and does not run them:
    # bootstraps: 200
    # group: Gender  # add unrestricted.csv to input.participants
