title: ΨDONet
project: ΨDONet
author: The ΨDONet book contributors
copyright: "2026"

# The public address, as https://github.com/OWNER/NAME. Left empty, it is taken from GitHub's
# environment or the git remote. Set, it also goes into notebooks/: run `make notebooks` then.
repository:
  url: ""
  branch: main

exclude_patterns: [".*", build, runs]

execute:
  execute_notebooks: cache
  cache: _build/cache
  run_in_temp: true
  timeout: 600
  show_tb: true
  stderr_output: error

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

html:
  extra_footer: Text under CC BY 4.0, code under the MIT licence.

bibtex_bibfiles: [book/references.bib]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.autosummary
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
    - sphinx-mathjax-offline
    - sphinx_exercise
    - sphinx_proof
  local_extensions:
    tools.extension: .
    tools.lab.site: .
  recursive_update: true
  config:
    language: en
    include_patterns: ["book/*.md", "book/api/*.rst"]
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_favicon: book/_static/bowtie.svg
    html_domain_indices: [py-modindex]
    html_theme_options: {navbar_persistent: []}  # The side bar has the search box.
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    nb_merge_streams: true
    myst_heading_anchors: 3
    exercise_style: solution_follow_exercise
    bibtex_reference_style: author_year
    bibtex_default_style: psido
    autodoc_default_options: {members: true, member-order: bysource, special-members: __call__}
    autosummary_generate: false
    autodoc_inherit_docstrings: false
    autodoc_preserve_defaults: true
    autodoc_type_aliases: {ArrayLike: ArrayLike, PathLike: PathLike}
    # Otherwise names that share one description would each get a copy of it.
    napoleon_use_param: false
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_rtype: false
    add_module_names: false
    toc_object_entries: false
    viewcode_follow_imported_members: true
    mathjax3_config:
      # An unknown command becomes an error, which the browser test finds, instead of red text.
      tex: {packages: {"[-]": [noundefined]}}
