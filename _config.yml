title: Can looser ties sustain marriage?
author: the dynmatch authors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "**.ipynb"]

execute:
  execute_notebooks: inline # The {eval} role needs a running kernel.
  eval_regex: "^.+$"
  raise_on_error: true
  show_tb: true
  stderr_output: warn # A warning that a cell prints fails the build.
  timeout: 1800

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

html:
  extra_footer: >-
    An independent implementation of Stefan Hubner and Jan Kabatek, “Can looser ties sustain
    marriage? A dynamic matching model of specialisation and divorce” (June 2026).

latex:
  use_jupyterbook_latex: false

bibtex_bibfiles: [book/references.bib]

sphinx:
  recursive_update: true
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx_exercise
    - sphinx_proof
  local_extensions:
    bookkit: book/_ext
  config:
    language: en
    bibtex_reference_style: round
    bibtex_default_style: surname_first
    math_eqref_format: "({number})"
    numfig_format: { figure: "Figure\u00a0%s", table: "Table\u00a0%s" }
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    default_role: py:obj
    autodoc_member_order: bysource
    autodoc_typehints: none # A docstring gives each argument's shape, which says more.
    autodoc_preserve_defaults: true
    napoleon_google_docstring: false
    napoleon_custom_sections: [[Attributes, params_style]] # Keeps "men, women" in one entry.
    napoleon_use_param: false
    napoleon_use_rtype: false
    toc_object_entries_show_parents: hide
    html_static_path: [book/_static]
    html_css_files: [book.css, print.css]
    html_js_files: [access.js, find.js, phone.js, print.js]
    templates_path: [book/_templates]
    mathjax3_config: { options: { menuOptions: { settings: { inTabOrder: false } } } }
    book_routes:
      The argument: [institutions, counterfactuals, dutch-counts, why-marry, lasting, other-reforms]
      Matching: [assignment, one-year, estimating-surplus, bellman, solving, age, own-model]
    togglebutton_open_on_print: false # A solution is printed only if the reader has opened it.
    html_favicon: book/_static/icon.svg
    html_show_copyright: false
    html_context: { default_mode: auto }
    html_theme_options:
      navbar_persistent: []
      pygments_light_style: github-light-colorblind
      pygments_dark_style: github-dark-colorblind
      use_fullscreen_button: false
      footer_content_items: [extra-footer.html]
