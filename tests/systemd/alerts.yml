# SPDX-License-Identifier: GPL-2.0 OR MIT
# For 'promtool test rules': each example alert fires for the host that it should, and no other.
rule_files:
  - /usr/share/doc/fairio/examples/alerts.yml
tests:
  - interval: 1m
    input_series:
      - { series: 'fairio_disk_attached{instance="bad"}', values: 0x15 }
      - { series: 'fairio_disk_attached{instance="good"}', values: 1x15 }
      - { series: 'fairio_following{instance="bad"}', values: 0x15 }
      - { series: 'fairio_following{instance="good"}', values: 1x15 }
      - { series: 'node_textfile_mtime_seconds{instance="bad", file="/a/fairio.prom"}', values: 0x15 }
      - { series: 'node_textfile_mtime_seconds{instance="good", file="/a/fairio.prom"}', values: 0+60x15 }
      - { series: 'fairio_due_seconds_total{instance="bad"}', values: 0+54x15 }
      - { series: 'fairio_kept_seconds_total{instance="bad"}', values: 0+6x15 }
      - { series: 'fairio_lost_seconds_total{instance="bad"}', values: 0+54x15 }
      - { series: 'fairio_due_seconds_total{instance="good"}', values: 0+6x15 }
      - { series: 'fairio_kept_seconds_total{instance="good"}', values: 0+6x15 }
      - { series: 'fairio_lost_seconds_total{instance="good"}', values: 0+54x15 }
      - { series: 'fairio_scheduler_wait_seconds_count{instance="bad"}', values: 0+100x15 }
      - { series: 'fairio_scheduler_wait_seconds_bucket{instance="bad", le="1.048576"}', values: 0+99x15 }
      - { series: 'fairio_scheduler_wait_seconds_count{instance="good"}', values: 0+100x15 }
      - { series: 'fairio_scheduler_wait_seconds_bucket{instance="good", le="1.048576"}', values: 0+100x15 }
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{instance="bad"}', value: 5 }
