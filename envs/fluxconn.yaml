# The libraries are the wheels that `make install` takes, so that results are the same with conda and without.
# conda-forge's builds use other linear algebra, and may lag behind a pinned version.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - charset-normalizer==3.5.3
      - formulaic==1.2.2
      - h5py==3.16.0
      - isal==1.9.1
      - jinja2==3.1.6
      - llvmlite==0.50.0
      - matplotlib==3.11.2
      - networkx==3.6.1
      - nibabel==5.4.2
      - nilearn==0.13.1
      - numba==0.68.1
      - numpy==2.4.6
      - openpyxl==3.1.5
      - pandas==3.1.2
      - pyarrow==26.0.1
      - pydantic==2.14.4
      - pyreadstat==1.3.8
      - pywavelets==1.9.0
      - pyyaml==6.0.5
      - scikit-learn==1.9.1
      - scipy==1.17.1
      - threadpoolctl==3.8.0
