site_name: splitopt
theme: readthedocs
extra_css: [tables.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}  # tests/test_reference.py checks them
            heading_level: 3
            members: false  # each page names those that are public
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_bases: false
            show_source: false
nav:
  - Home: index.md
  - Chemistry:
      - Getting started: chemistry.md
      - Constraints and conventions: constraints.md
      - Mean-field objects: methods.md
      - Which state you get: states.md
      - Job files: jobs.md
      - Which coupling: couplings.md
      - Forces and rates: electron-transfer.md
      - From geometry to rate: tutorial.md
      - Crystals: crystals.md
      - Stress and relaxed cells: stress.md
      - A polaron in a crystal: polaron.md
      - DFT+U: hubbard.md
      - U and exchange in NiO: nio.md
      - Metals and smearing: metals.md
      - Magnetic moments: moments.md
      - Magnetism in iron: iron.md
      - Scans and data sets: datasets.md
      - When a run does not converge: troubleshooting.md
  - Optimisation:
      - Getting started: optimisation.md
      - Several terms: terms.md
      - Relaxed and nested subspaces: relaxation.md
      - Large and ill-conditioned problems: large.md
      - Certificates and the staircase: certificates.md
      - Which solver: solvers.md
      - Your own problem or step: extending.md
      - Algorithms: algorithms.md
  - API:
      - Overview: api.md
      - States and constraints: api/states.md
      - Properties: api/properties.md
      - Workflows: api/workflows.md
      - Solving: api/solving.md
      - Problems: api/problems.md
      - Solvers and steps: api/solvers.md
  - Reference:
      - Job keys: keys.md
      - Notation and terms: notation.md
      - Benchmarks: benchmarks.md
      - The paper's experiments: paper.md
      - Limits: limits.md
      - Architecture: architecture.md
      - References: references.md
