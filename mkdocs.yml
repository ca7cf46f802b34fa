# The manual as a site: `make docs`. The pages are plain Markdown, and read as well in the repository.
site_name: fluxconn
use_directory_urls: false
strict: true
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
  unrecognized_links: warn
theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from another site.
  navigation_depth: 3
extra_css: [site.css]
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      # As on GitHub, so that one link to a heading serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [workflow/lib]
          options:
            docstring_style: null
            filters: ["!^_"]
            members_order: source
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
            heading_level: 3
# A pattern stands for the pages that it matches and that are not listed elsewhere.
nav:
  - Start: index.md
  - tutorial.md
  - patients.md
  - report.md
  - examples.md
  - findings.md
  - Your data: [inputs.md, images.md, atlases.md, cleaning.md, sample.md, large_cohorts.md]
  - Methods: [methods.md, designs.md, measures.md, conditions.md, methods/*.md]
  - Reference: [glossary.md, settings.md, outputs.md, python.md, "*.md"]
  - Evidence: [validation.md, validation/*.md, reproduction.md, benchmarks.md]
