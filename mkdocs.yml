site_name: splitopt
theme: readthedocs
nav:
  - Home: index.md
  - Chemistry:
      - Getting started: chemistry.md
      - Constraints and conventions: constraints.md
      - Mean-field objects: methods.md
      - Which state you get: states.md
      - Job files: jobs.md
      - Forces, couplings and rates: electron-transfer.md
      - From geometry to rate: tutorial.md
      - Noncollinear moments: moments.md
      - Scans and data sets: datasets.md
      - When a run does not converge: troubleshooting.md
  - Optimisation:
      - Getting started: optimisation.md
      - Several terms: terms.md
      - Large and sparse problems: large.md
      - Which solver: solvers.md
      - Your own problem or step: extending.md
      - Algorithms: algorithms.md
  - Reference:
      - API: api.md
      - Benchmarks: benchmarks.md
      - The paper's experiments: paper.md
      - Limits: limits.md
      - Architecture: architecture.md
      - References: references.md
