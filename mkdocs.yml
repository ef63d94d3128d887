site_name: bayes_shm
site_description: Bayesian structural health monitoring in Python
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
exclude_docs: "*.py"
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Choosing features and a model: index.md
  - Working with fits: fits.md
  - Models:
      - Baseline: baseline.md
      - Evidence over time: monitoring.md
      - Damage index: damage-index.md
      - Severity: severity.md
      - PC-Kriging: pc-kriging.md
      - Probability of detection: pod.md
      - Remaining life: remaining-life.md
      - Inspection plans: inspection-plans.md
      - Location from mode shapes: mode-shapes.md
      - Model updating: model-updating.md
      - Strain networks: strain-networks.md
  - From files to features:
      - Reading files: reading.md
      - Vibration features: features.md
      - Modal identification: modal.md
      - Archives: archives.md
      - Command line: command-line.md
      - Projects: projects.md
      - The report: report.md
  - Analysis:
      - Sensitivity: sensitivity.md
      - Detector scores: detector-scores.md
      - Classical detectors: classical.md
      - Simulators: simulators.md
  - Evidence:
      - Case studies: case-studies.md
      - Figures: figures.md
  - Reference:
      - API: api.md
      - Saved files: file-format.md
      - Architecture: architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/lazy_exports.py]
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false }
            show_root_heading: true
            show_source: false
            inherited_members: true
            heading_level: 2
            filters: ["!^_"]
