site_name: jaxrel
use_directory_urls: false  # so that site/ can be read from the disk
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [tools/mkdocs_hooks.py]
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            filters: ["!^_", "!^rules$"]
nav:
  - Start:
      - index.md
      - tutorials/first-assessment.md
      - tutorials/found-flaws.md
      - how-to/methods.md
      - tutorials/notebooks.md
  - Limit states:
      - how-to/reliability.md
      - how-to/other-models.md
      - how-to/time-variant.md
      - how-to/design.md
  - Cracks and welds:
      - how-to/cases.md
      - reference/tables.md
      - how-to/components.md
      - how-to/welds.md
      - how-to/stress-profiles.md
      - how-to/pipes.md
      - how-to/growth-laws.md
      - how-to/overload.md
      - how-to/crack-size.md
      - how-to/fatigue.md
      - how-to/inspections.md
      - how-to/structures.md
      - how-to/batch.md
  - Loads and data:
      - how-to/loads.md
      - how-to/rainflow.md
      - how-to/detection.md
      - how-to/fitting.md
  - Theory:
      - Limit states: theory/limit-states.md
      - Failure over time: theory/time-variant.md
      - Loads and cycles: theory/loads.md
      - Cracks: theory/cracks.md
      - Inspections: theory/inspections.md
      - Structures: theory/structures.md
      - Design: theory/design.md
  - Evidence:
      - reference/limits.md
      - reference/validation.md
      - reference/coverage.md
      - reference/speed.md
  - Reference:
      - reference/case-format.md
      - reference/api.md
      - reference/symbols.md
      - how-to/extending.md
      - reference/architecture.md
