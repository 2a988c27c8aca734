# `cargo xtask reference` builds these pages. The docstrings are read from the source, so nothing is imported.
site_name: pyibf
docs_dir: pages
site_dir: ../../../target/reference
use_directory_urls: false
plugins:
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            allow_inspection: false
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
