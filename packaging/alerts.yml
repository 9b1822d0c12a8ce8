# SPDX-License-Identifier: GPL-2.0 OR MIT
# Example Prometheus rules for the metrics of 'fairio watch' and 'fairio status --prometheus'.
groups:
  - name: fairio
    rules:
      - alert: FairioDiskNotAttached
        expr: fairio_disk_attached == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Nothing isolates the tenants of {{ $labels.id }} on {{ $labels.instance }}.
          description: The kernel may lack the modules, or the disk has gone. Run 'fairio doctor'.
      - alert: FairioNotFollowing
        expr: fairio_following == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: New weights have no effect on {{ $labels.instance }}.
          description: Run 'systemctl status fairio'.
      - alert: FairioMetricsStale
        expr: time() - node_textfile_mtime_seconds{file=~"(.*/)?fairio\\.prom"} > 600
        labels:
          severity: warning
        annotations:
          summary: fairio's metrics on {{ $labels.instance }} are old, so its other alerts cannot fire.
          description: Run 'systemctl status fairio-watch', or check the job that writes the file.
      - alert: FairioBelowItsDue
        expr: >-
          rate(fairio_kept_seconds_total[5m]) < 0.7 * rate(fairio_due_seconds_total[5m])
          and rate(fairio_lost_seconds_total[5m]) > 0.2
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.cgroup }} gets too little of {{ $labels.disk }} on {{ $labels.instance }}."
          description: The cause is the cgroup with the highest rate of fairio_caused_seconds_total there.
      - alert: FairioHeldTooLong
        expr: >-
          increase(fairio_scheduler_wait_seconds_count[5m])
          > ignoring (le) increase(fairio_scheduler_wait_seconds_bucket{le="1.048576"}[5m])
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.cgroup }} waited for over a second for {{ $labels.disk }} on {{ $labels.instance }}."
          description: Run 'journalctl -u fairio-watch', which names the cause.
