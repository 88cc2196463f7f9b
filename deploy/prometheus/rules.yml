groups:
  - name: windstreamer
    rules:
      - alert: WindstreamerDown
        expr: sum(up{job="windstreamer"}) == 0 or absent(up{job="windstreamer"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No windstreamer instance answers.
          runbook: docs/runbook.md#windstreamerdown

      - alert: WindstreamerNotReady
        expr: windstreamer_ready == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Instance {{ $labels.instance }} is not ready.
          runbook: docs/runbook.md#windstreamernotready

      - alert: WindstreamerRestarting
        expr: changes(process_start_time_seconds{job="windstreamer"}[30m]) > 3
        labels: { severity: warning }
        annotations:
          summary: Instance {{ $labels.instance }} keeps restarting.
          runbook: docs/runbook.md#windstreamerrestarting

      - alert: WindstreamerGroupFailed
        expr: max by (group) (windstreamer_group_status{status="failed"}) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Group {{ $labels.group }} has failed.
          runbook: docs/runbook.md#windstreamergroupfailed

      - alert: WindstreamerGroupsNotRunning
        expr: |
          max(windstreamer_configured_groups)
          > (count(count by (group) (windstreamer_group_status{status!="restoring"} == 1)) or vector(0))
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: Some groups run on no instance.
          runbook: docs/runbook.md#windstreamergroupsnotrunning

      - alert: WindstreamerDataStale
        expr: |
          max by (group) (windstreamer_group_status{status="stale"}) == 1
          unless on (group) windstreamer_issue_interval_seconds
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Group {{ $labels.group }} has stopped closing steps.
          runbook: docs/runbook.md#windstreamerdatastale

      - alert: WindstreamerIssuesStopped
        expr: max by (group) (windstreamer_group_status{status="overdue"}) == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Group {{ $labels.group }} has missed an issue time.
          runbook: docs/runbook.md#windstreamerissuesstopped

      - alert: WindstreamerMeasurementsLate
        expr: |
          max by (group) (windstreamer_group_status{status="stale"}) == 1
          and on (group) windstreamer_issue_interval_seconds
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Measurements for {{ $labels.group }} are later than usual.
          runbook: docs/runbook.md#windstreamermeasurementslate

      - alert: WindstreamerSourceStopped
        expr: 30 * 3600 < min by (group, source) (windstreamer_source_age_seconds) < 7 * 24 * 3600
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Group {{ $labels.group }} has had no run of {{ $labels.source }} for over 30 hours.
          runbook: docs/runbook.md#windstreamersourcestopped

      - alert: WindstreamerSourceSuspect
        expr: max by (group, source) (windstreamer_source_suspect_sites) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Source {{ $labels.source }} is sending group {{ $labels.group }} what it never has.
          runbook: docs/runbook.md#windstreamersourcesuspect

      - alert: WindstreamerOffTrack
        expr: max by (group) (windstreamer_distrusted_sites{reason="off_track"}) > 0
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: Outcomes in group {{ $labels.group }} keep falling outside their bands.
          runbook: docs/runbook.md#windstreamerofftrack

      - alert: WindstreamerAboveCapacity
        expr: max by (group) (windstreamer_distrusted_sites{reason="above_capacity"}) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: A site of group {{ $labels.group }} makes more than its stated capacity.
          runbook: docs/runbook.md#windstreamerabovecapacity

      - alert: WindstreamerSiteDegraded
        expr: |
          max by (group, site) (windstreamer_site_degraded{site!=""}) == 1
          unless on (group) windstreamer_group_status{status="stale"} == 1
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: Forecasts for {{ $labels.site }} in {{ $labels.group }} are degraded.
          runbook: docs/runbook.md#windstreamersitedegraded

      - alert: WindstreamerInputRejected
        expr: |
          sum(rate(windstreamer_published_messages_total{stream="rejected"}[2h]))
          > 0.05 * sum(rate(windstreamer_input_records_total[2h]))
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: There is more than one rejection for every 20 input records.
          runbook: docs/runbook.md#windstreamerinputrejected

      - alert: WindstreamerWeatherFailing
        expr: max by (source) (windstreamer_weather_failing_seconds) > 30 * 60
        labels: { severity: warning }
        annotations:
          summary: The weather feed cannot get the newest run of {{ $labels.source }}.
          runbook: docs/runbook.md#windstreamerweatherfailing

      - alert: WindstreamerRestrictionsFileUnusable
        expr: windstreamer_restrictions_file_failing_seconds > 60
        labels: { severity: critical }
        annotations:
          summary: Instance {{ $labels.instance }} cannot use the restrictions file, so changes to it are not in the bids.
          runbook: docs/runbook.md#windstreamerrestrictionsfileunusable

      - alert: WindstreamerLagging
        expr: |
          sum by (topic) (windstreamer_consumer_lag_records) > 1000
          and sum by (topic) (deriv(windstreamer_consumer_lag_records[10m])) >= 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The backlog on {{ $labels.topic }} is not shrinking.
          runbook: docs/runbook.md#windstreamerlagging

      - alert: WindstreamerInputStuck
        expr: |
          sum by (instance) (windstreamer_consumer_lag_records{topic!="log"}) > 0
          unless sum by (instance) (rate(windstreamer_input_records_total[5m])) > 0
          unless sum by (instance) (rate(windstreamer_published_messages_total{stream="rejected"}[5m])) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: Input is waiting, and {{ $labels.instance }} reads none of it.
          runbook: docs/runbook.md#windstreamerinputstuck

      - alert: WindstreamerLogLarge
        expr: |
          max by (partition) (windstreamer_log_size_bytes) > 400e6
          or max by (partition) (windstreamer_log_records) > 1e6
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Partition {{ $labels.partition }} of the log is large.
          runbook: docs/runbook.md#windstreamerloglarge

      - alert: WindstreamerWeakReplication
        expr: max(windstreamer_weakly_replicated_topics) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: One broker's failure could lose or stop forecasts.
          runbook: docs/runbook.md#windstreamerweakreplication

      - alert: WindstreamerPartitionUnreachable
        expr: max(windstreamer_unreachable_partitions) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A partition has no leader that answers.
          runbook: docs/runbook.md#windstreamerpartitionunreachable

      - alert: WindstreamerInputBroken
        expr: sum by (cause) (increase(windstreamer_input_breaks_total[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: Input may be lost ({{ $labels.cause }}).
          runbook: docs/runbook.md#windstreamerinputbroken

      - alert: WindstreamerCommitsFailing
        expr: increase(windstreamer_commit_failures_total[15m]) > 3
        labels: { severity: warning }
        annotations:
          summary: Commits keep failing on {{ $labels.instance }}.
          runbook: docs/runbook.md#windstreamercommitsfailing

      - alert: WindstreamerSnapshotOld
        expr: |
          max by (group) (windstreamer_snapshot_age_seconds) > 15 * 86400
          unless on (group) windstreamer_group_status{status="stale"} == 1
          unless max by (group) (windstreamer_snapshot_age_seconds - windstreamer_issue_interval_seconds) < 15 * 86400
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: Group {{ $labels.group }} has had no snapshot for 15 days.
          runbook: docs/runbook.md#windstreamersnapshotold

      - alert: WindstreamerSnapshotDamaged
        expr: |
          windstreamer_restores_total{origin="older_snapshot"} > 0
          unless windstreamer_restores_total == windstreamer_restores_total offset 1h
        labels: { severity: warning }
        annotations:
          summary: Group {{ $labels.group }} was restored from an older snapshot.
          runbook: docs/runbook.md#windstreamersnapshotdamaged

      - alert: WindstreamerEstimatorResetting
        expr: sum by (group, estimator) (increase(windstreamer_estimator_resets_total[6h])) > 2.5
        labels: { severity: warning }
        annotations:
          summary: Estimator {{ $labels.estimator }} in {{ $labels.group }} keeps being reset.
          runbook: docs/runbook.md#windstreamerestimatorresetting

      - alert: WindstreamerSkillLost
        expr: avg by (group, quantity) (windstreamer_recent_skill_ratio) < -0.02
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.quantity }} forecast for {{ $labels.group }} is worse than persistence.
          runbook: docs/runbook.md#windstreamerskilllost

      - alert: WindstreamerCoverageOff
        expr: |
          abs(
            avg by (group, quantity) (windstreamer_recent_coverage_ratio)
            - on (group) group_left max by (group) (windstreamer_nominal_coverage_ratio)
          ) > 0.08
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.quantity }} bands for {{ $labels.group }} are too wide or too narrow.
          runbook: docs/runbook.md#windstreamercoverageoff
