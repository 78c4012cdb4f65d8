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
      - first-assessment.md
      - found-flaws.md
      - methods.md
      - notebooks.md
  - Limit states:
      - reliability.md
      - other-models.md
      - time-variant.md
      - design.md
  - Cracks and welds:
      - cases.md
      - tables.md
      - components.md
      - welds.md
      - stress-profiles.md
      - pipes.md
      - growth-laws.md
      - overload.md
      - crack-size.md
      - fatigue.md
      - inspections.md
      - structures.md
      - batch.md
  - Loads and data:
      - loads.md
      - rainflow.md
      - detection.md
      - fitting.md
  - Theory:
      - Limit states: theory/limit-states.md
      - Failure over time: theory/time-variant.md
      - Loads and cycles: theory/loads.md
      - Cracks: theory/cracks.md
      - Inspections: theory/inspections.md
      - Structures: theory/structures.md
      - Design: theory/design.md
  - Evidence:
      - limits.md
      - validation.md
      - coverage.md
      - speed.md
  - Reference:
      - case-format.md
      - api.md
      - symbols.md
      - extending.md
      - architecture.md
