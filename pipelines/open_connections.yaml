# The clients that hold a third of a site's open connections, every minute, in Beam YAML.
#
#   pip install ".[yaml]"
#   python -m apache_beam.yaml.main --yaml_pipeline_file=pipelines/open_connections.yaml \
#       --runner=FnApiRunner
pipeline:
  transforms:
    - type: Create
      config:
        elements:
          - {at: 10, site: shop, client: 192.0.2.1, change: 1}
          - {at: 20, site: shop, client: 192.0.2.7, change: 9}
          - {at: 30, site: blog, client: 192.0.2.1, change: 2}
          - {at: 70, site: shop, client: 192.0.2.7, change: -9}
          - {at: 80, site: shop, client: null, change: 1}
    - type: AssignTimestamps
      input: Create
      config: {timestamp: at}
    - type: HeavyHitters
      input: AssignTimestamps
      config:
        threshold: 0.33
        key: client
        delta: change
        by: site
        every: 60
        error_handling: {output: errors}
    - type: LogForTesting
      name: Reports
      input: HeavyHitters
    - type: LogForTesting
      name: Errors
      input: HeavyHitters.errors

providers:
  - type: python
    config: {}
    transforms:
      HeavyHitters: beam_robust.transforms.yaml.HeavyHitters
      LpNorm: beam_robust.transforms.yaml.LpNorm
      DistinctCount: beam_robust.transforms.yaml.DistinctCount
      SparseRecover: beam_robust.transforms.yaml.SparseRecover
