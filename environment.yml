# conda env create -f environment.yml && conda activate ttopt-nb
name: ttopt-nb
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - Box2D==2.3.10; platform_machine != 'aarch64'
      - cloudpickle==3.1.3
      - cma==4.6.0
      - cmaes==0.13.1
      - coco-experiment==2.8.2
      - distributed==2026.11.0
      - gomea==1.1.0; platform_machine == 'x86_64'
      - gymnasium==1.4.0
      - ImageIO==2.38.2
      - ioh==0.4.2
      - loky==3.7.0
      - matplotlib==3.11.2
      - ml_dtypes==0.7.0
      - mujoco==4.2.0
      - mypy==2.5.0
      - nevergrad==1.0.12
      - numba==0.68.1
      - numpy==2.4.6
      - pandas==3.1.2
      - pillow==13.0.0
      - psutil==7.2.2
      - pygame-ce==2.5.8
      - pytest==9.2.0
      - pytest-xdist==3.9.0
      - PyYAML==6.0.5
      - ruff==0.17.8
      - scipy==1.17.1
      - teneva==0.14.11
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
      - ttopt==0.6.2
      - -e .
