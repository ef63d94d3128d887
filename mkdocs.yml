site_name: bayes_shm
site_description: Bayesian structural health monitoring in Python
theme:
  name: material
  font: false
  palette: { primary: blue grey, accent: indigo }
  features: [navigation.sections, navigation.footer, toc.integrate, content.code.copy, search.highlight]
use_directory_urls: false
exclude_docs: tools/
extra_css: [assets/manual.css]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]
hooks: [docs/tools/offline.py]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - def_list
  - md_in_html
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
nav:
  - Start here: index.md
  - Tutorials:
      - A bridge, from table to report: tutorial-bridge.md
      - A dam's annual note: tutorial-dam.md
      - A blade, from recordings to a date: tutorial-blade.md
      - For PyMC users: tutorial-pymc.md
  - Help:
      - Glossary: glossary.md
      - Troubleshooting: troubleshooting.md
      - Working with fits: fits.md
  - Has it changed?:
      - The baseline: baseline.md
      - Terms, effects and forecasts: terms.md
      - Evidence over time: monitoring.md
      - Damage indices: damage-index.md
      - Classical detectors: classical.md
  - Where, and how badly?:
      - Severity: severity.md
      - Location from mode shapes: mode-shapes.md
      - Model updating: model-updating.md
      - Strain networks: strain-networks.md
  - How long is left?:
      - Remaining life: remaining-life.md
      - Fatigue from strain: fatigue.md
      - Inspection plans: inspection-plans.md
  - How good is the system?:
      - Probability of detection: pod.md
      - Detector scores: detector-scores.md
      - PC-Kriging surrogates: pc-kriging.md
      - Sensitivity: sensitivity.md
  - From files to reports:
      - Reading files: reading.md
      - Vibration features: features.md
      - Modal identification: modal.md
      - An operating wind turbine: turbines.md
      - Archives and fleets: archives.md
      - Command line: command-line.md
      - Projects: projects.md
      - The report: report.md
      - Simulated structures: simulators.md
  - Evidence:
      - Results on measured data: results.md
      - Calibration: calibration.md
      - Speed: speed.md
      - Measured data: case-studies.md
      - The five sources: sources.md
  - Reference:
      - API:
          - Overview: api.md
          - Models: api/models.md
          - terms: api/terms.md
          - Reading, fits and errors: api/core.md
          - features: api/features.md
          - modal: api/modal.md
          - analysis: api/analysis.md
          - plots: api/plots.md
          - report: api/report.md
          - project: api/project.md
          - batch: api/batch.md
          - simulate: api/simulate.md
          - datasets: api/datasets.md
      - Saved files: file-format.md
      - Architecture: architecture.md
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/tools/lazy_exports.py, docs/tools/shared_entries.py]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false }
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            line_length: 110
            show_source: false
            show_bases: false
            inherited_members: true
            heading_level: 3
            filters: ["!^_"]
