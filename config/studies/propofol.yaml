# Does the response to a story fall under sedation?
#
# The data are the parcellated series of Kandeepan et al. (2020; OpenNeuro ds003171): a story heard awake,
# in light and deep sedation with propofol, and in recovery. Rows of 0 are censored frames.
title: A story under propofol
output: results/propofol
input:
  format: tables
  root: data/propofol
  pattern: "sub-{subject}_ses-{session}_task-{task}.npy"
  layout: time_by_region
  tr: 2
# atlas: shen268   # Names the regions, and draws them on a brain. It is downloaded once.
levels:
  session: [awake, light, deep, recovery]
analyses:
  story: {method: isfc, select: {task: story}, covariates: [session], window: 0}
  # Sedated people moved more, and lost more frames. Does the fall hold with that allowed for?
  story_adjusted: {method: isfc, select: {task: story}, covariates: [session], adjust: [frames_kept], window: 0}
  # The negative control: at rest there is no shared response to fall.
  rest: {method: isfc, select: {task: rest}, covariates: [session], window: 0}
