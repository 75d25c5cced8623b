# `make docs` builds this. The README is the front page, and its table of pages is the navigation.
site_name: closecall
site_dir: build/site
use_directory_urls: false # so that the site also opens from the disk
strict: true
hooks: [docs/site/pages.py]
watch: [README.md, CONTRIBUTING.md]
exclude_docs: |
  /site/*.py
  /images/*.py
  /board/**/index.html
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # nothing is fetched from elsewhere
  features: [content.code.copy, navigation.footer]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }
extra_css: [site/style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 2
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_", "!^(of|seal)$"] # the last two are how closecall writes a run
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            line_length: 88
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
