# The manual as a web site: `make docs`. Any warning, such as a broken link, fails the build.
site_name: ddcs_ros
strict: true
use_directory_urls: false  # so that site/index.html also opens as a file

nav:
  - Overview: index.md
  - Getting started:
      - install.md
      - Tutorial: tutorial.md
      - examples.md
  - Using it:
      - init and check: init.md
      - configuration.md
      - logs.md
      - hardware.md
      - experiment.md
      - live-view.md
      - run-folder.md
      - python.md
  - What it can do:
      - Noise: noise.md
      - Memory: memory.md
      - limits.md
      - Routes: routes.md
      - Practice: practice.md
  - Reference:
      - api.md
      - method.md
      - architecture.md
      - benchmarks.md
      - paper.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # no remote fonts
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]

hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
