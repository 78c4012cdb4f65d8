site_name: jaxrel
use_directory_urls: false  # so that site/ can be read from the disk
theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.sections, content.code.copy]
hooks: [tools/mkdocs_hooks.py]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
extra_css: [https://cdn.jsdelivr.net/npm/katex@0.16.22/dist/katex.min.css]
extra_javascript: [https://cdn.jsdelivr.net/npm/katex@0.16.22/dist/katex.min.js, assets/equations.js]
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 2
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            filters: ["!^_", "!^rules$"]
            docstring_style: google
            docstring_section_style: list
            # Most constructors are made at run time, out of this tool's sight. tests/test_package.py checks the arguments.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false, returns_named_value: false, returns_multiple_items: false }
nav:
  - Home: index.md
  - Tutorials:
      - For integrity engineers: tutorials/first-assessment.md
      - tutorials/found-flaws.md
      - For researchers: tutorials/first-study.md
      - tutorials/notebooks.md
      - For contributors: tutorials/first-contribution.md
  - How-to guides:
      - how-to/methods.md
      - Limit states:
          - how-to/reliability.md
          - how-to/other-models.md
          - how-to/costly-solvers.md
          - how-to/time-variant.md
          - how-to/deterioration.md
      - Design:
          - how-to/design.md
          - how-to/life-cycle-cost.md
      - Cracks and welds:
          - how-to/cases.md
          - how-to/components.md
          - how-to/welds.md
          - how-to/stress-profiles.md
          - how-to/pipes.md
          - how-to/growth-laws.md
          - how-to/overload.md
          - how-to/crack-size.md
          - how-to/fatigue.md
          - how-to/batch.md
          - how-to/extending.md
      - Inspections:
          - how-to/detection.md
          - how-to/inspections.md
          - how-to/structures.md
      - Loads and data:
          - how-to/loads.md
          - how-to/rainflow.md
          - how-to/fitting.md
          - how-to/uncertain-knowledge.md
  - Theory:
      - FORM, SORM and systems: theory/limit-states.md
      - Simulation: theory/simulation.md
      - Failure over time: theory/time-variant.md
      - Loads and cycles: theory/loads.md
      - Crack growth and fracture: theory/cracks.md
      - Pf and the acceptable flaw: theory/assessment.md
      - Noise in crack growth: theory/noise.md
      - Inspections: theory/inspections.md
      - Structures: theory/structures.md
      - Fits to test results: theory/fits.md
      - Design: theory/design.md
  - Reference:
      - Files and units:
          - reference/case-format.md
          - reference/json.md
          - reference/tables.md
          - reference/symbols.md
      - Evidence:
          - reference/limits.md
          - reference/papers.md
          - reference/validation.md
          - reference/coverage.md
          - reference/speed.md
      - The source:
          - reference/architecture.md
      - reference/api.md  # tools/mkdocs_hooks.py adds a page for each subject
