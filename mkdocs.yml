site_name: jaxsamp
site_description: Random binary matrices, graphs and vectors in large batches, on JAX
strict: true  # a broken link, or a page that the menu lacks, fails the build
use_directory_urls: false  # so that the site also opens from a folder
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
docs_dir: build/pages  # written by `python docs/tools/site_pages.py`, which must run first
watch: [jaxsamp]
extra_css: [site.css]

theme:
  name: material
  font: false  # nothing is fetched from elsewhere
  features: [content.code.copy, navigation.footer, toc.integrate]

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/tools/signatures.py]
            docstring_options:  # a `Returns:` section is one paragraph, however many lines it has
              returns_multiple_items: false
              returns_named_value: false
            filters: ["!^_", "!^tree_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list

nav:
  - Home: index.md
  - Start:
      - choosing.md
      - reading-results.md
      - coming-from.md
      - questions.md
  - Null models:
      - null-tests.md
      - counts.md
      - studies.md
      - fixed-margins.md
      - maximum-entropy.md
      - trust.md
      - calibration.md
  - Other models:
      - graph-models.md
      - fitting.md
      - correlated-vectors.md
      - mcmc.md
      - pipelines.md
  - Data and runs:
      - files.md
      - inputs.md
      - draws.md
      - large-runs.md
      - compiling.md
      - performance.md
  - Notebooks:
      - notebooks.md
      - notebooks/1-quick-start.md
      - notebooks/9-ecology-study.md
      - notebooks/10-mutual-exclusivity.md
      - notebooks/8-fitting-graph-models.md
      - notebooks/7-gradients-and-ensembles.md
      - notebooks/11-whole-pipelines.md
      - notebooks/2-rao-switching.md
      - notebooks/3-maximum-entropy.md
      - notebooks/4-hastings.md
      - notebooks/5-gamrot.md
      - notebooks/6-butts-exact-graphs.md
  - Reference:
      - reference/tests.md
      - reference/models.md
      - reference/fits.md
      - reference/draws.md
      - reference/stats.md
      - reference/terms.md
      - reference/mcmc.md
      - reference/datasets.md
      - reference/types.md
  - The project:
      - bibliography.md
      - contributing.md
      - architecture.md
