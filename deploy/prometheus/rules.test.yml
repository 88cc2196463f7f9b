# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 5m

tests:
  - name: one instance down is no outage, but both are
    interval: 1m
    input_series:
      - { series: 'up{job="windstreamer",instance="a"}', values: 0x40 }
      - { series: 'up{job="windstreamer",instance="b"}', values: 1x20 0x20 }
    alert_rule_test:
      - { eval_time: 20m, alertname: WindstreamerDown }
      - eval_time: 30m
        alertname: WindstreamerDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No windstreamer instance answers.
              runbook: docs/runbook.md#windstreamerdown

  - name: a target that has vanished is down too
    interval: 1m
    input_series:
      - { series: 'up{job="other"}', values: 1x20 }
    alert_rule_test:
      - { eval_time: 2m, alertname: WindstreamerDown }
      - eval_time: 10m
        alertname: WindstreamerDown
        exp_alerts:
          - exp_labels: { severity: critical, job: windstreamer }
            exp_annotations:
              summary: No windstreamer instance answers.
              runbook: docs/runbook.md#windstreamerdown

  - name: a short spell of unreadiness is let pass
    interval: 1m
    input_series:
      - { series: 'windstreamer_ready{instance="a"}', values: 0x5 1x10 0x20 }
    alert_rule_test:
      - { eval_time: 5m, alertname: WindstreamerNotReady }
      - { eval_time: 15m, alertname: WindstreamerNotReady }
      - eval_time: 30m
        alertname: WindstreamerNotReady
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: Instance a is not ready.
              runbook: docs/runbook.md#windstreamernotready

  - name: one restart is no loop
    interval: 1m
    input_series:
      - { series: 'process_start_time_seconds{job="windstreamer",instance="a"}', values: 0x10 600x10 1200+60x10 }
    alert_rule_test:
      - { eval_time: 20m, alertname: WindstreamerRestarting }
      - eval_time: 30m
        alertname: WindstreamerRestarting
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, job: windstreamer }
            exp_annotations:
              summary: Instance a keeps restarting.
              runbook: docs/runbook.md#windstreamerrestarting

  - name: only the failed group is named
    interval: 1m
    input_series:
      - { series: 'windstreamer_group_status{group="north",status="failed"}', values: 0x12 1x10 }
      - { series: 'windstreamer_group_status{group="south",status="failed"}', values: 0x20 }
    alert_rule_test:
      - { eval_time: 10m, alertname: WindstreamerGroupFailed }
      - eval_time: 20m
        alertname: WindstreamerGroupFailed
        exp_alerts:
          - exp_labels: { severity: critical, group: north }
            exp_annotations:
              summary: Group north has failed.
              runbook: docs/runbook.md#windstreamergroupfailed

  - name: a group that is stuck restoring does not run
    interval: 1m
    input_series:
      - { series: 'windstreamer_configured_groups', values: 2x40 }
      - { series: 'windstreamer_group_status{group="north",status="ok"}', values: 1x40 }
      - { series: 'windstreamer_group_status{group="south",status="ok"}', values: 1x20 0x20 }
      - { series: 'windstreamer_group_status{group="south",status="restoring"}', values: 0x20 1x20 }
    alert_rule_test:
      - { eval_time: 20m, alertname: WindstreamerGroupsNotRunning }
      - { eval_time: 25m, alertname: WindstreamerGroupsNotRunning }
      - eval_time: 35m
        alertname: WindstreamerGroupsNotRunning
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Some groups run on no instance.
              runbook: docs/runbook.md#windstreamergroupsnotrunning

  - name: no group runs at all
    interval: 1m
    input_series:
      - { series: 'windstreamer_configured_groups', values: 2x20 }
    alert_rule_test:
      - { eval_time: 5m, alertname: WindstreamerGroupsNotRunning }
      - eval_time: 15m
        alertname: WindstreamerGroupsNotRunning
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Some groups run on no instance.
              runbook: docs/runbook.md#windstreamergroupsnotrunning

  - name: stale data
    interval: 1m
    input_series:
      - { series: 'windstreamer_group_status{group="north",status="stale"}', values: 0x10 1x10 }
    alert_rule_test:
      - { eval_time: 13m, alertname: WindstreamerDataStale }
      - eval_time: 20m
        alertname: WindstreamerDataStale
        exp_alerts:
          - exp_labels: { severity: critical, group: north }
            exp_annotations:
              summary: Group north has stopped closing steps.
              runbook: docs/runbook.md#windstreamerdatastale

  - name: a degraded site is named, and the total is not
    interval: 5m
    input_series:
      - { series: 'windstreamer_site_degraded{group="north",site="T1"}', values: 1x40 }
      - { series: 'windstreamer_site_degraded{group="north"}', values: 1x40 }
    alert_rule_test:
      - { eval_time: 1h, alertname: WindstreamerSiteDegraded }
      - eval_time: 150m
        alertname: WindstreamerSiteDegraded
        exp_alerts:
          - exp_labels: { severity: warning, group: north, site: T1 }
            exp_annotations:
              summary: Forecasts for T1 in north are degraded.
              runbook: docs/runbook.md#windstreamersitedegraded

  - name: a few rejections are let pass, but a feed that is all refused is not
    interval: 5m
    input_series:
      - { series: 'windstreamer_input_records_total{kind="measurements"}', values: 0+100x36 3600x36 }
      - { series: 'windstreamer_published_messages_total{stream="rejected"}', values: 0+1x36 136+100x36 }
    alert_rule_test:
      - { eval_time: 3h, alertname: WindstreamerInputRejected }
      - eval_time: 4h
        alertname: WindstreamerInputRejected
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: There is more than one rejection for every 20 input records.
              runbook: docs/runbook.md#windstreamerinputrejected

  - name: a backlog that drains is let pass
    interval: 1m
    input_series:
      - { series: 'windstreamer_consumer_lag_records{topic="log"}', values: 90000-1000x30 60000+500x40 }
    alert_rule_test:
      - { eval_time: 30m, alertname: WindstreamerLagging }
      - eval_time: 60m
        alertname: WindstreamerLagging
        exp_alerts:
          - exp_labels: { severity: warning, topic: log }
            exp_annotations:
              summary: The backlog on log is not shrinking.
              runbook: docs/runbook.md#windstreamerlagging

  - name: a few records that wait for a stuck router count, unlike those that wait for a busy one
    interval: 1m
    input_series:
      - { series: 'windstreamer_consumer_lag_records{instance="a",topic="measurements"}', values: 0x10 4x30 }
      - { series: 'windstreamer_input_records_total{instance="a",kind="measurements"}', values: 0+4x10 40x30 }
      - { series: 'windstreamer_consumer_lag_records{instance="b",topic="measurements"}', values: 4x40 }
      - { series: 'windstreamer_input_records_total{instance="b",kind="measurements"}', values: 0+4x40 }
      - { series: 'windstreamer_consumer_lag_records{instance="c",topic="nwp"}', values: 4x40 }
      - { series: 'windstreamer_published_messages_total{instance="c",stream="rejected"}', values: 0+4x40 }
      - { series: 'windstreamer_consumer_lag_records{instance="d",topic="log"}', values: 4x40 }
      - { series: 'windstreamer_consumer_lag_records{instance="d",topic="measurements"}', values: 0x40 }
    alert_rule_test:
      - { eval_time: 15m, alertname: WindstreamerInputStuck }
      - eval_time: 35m
        alertname: WindstreamerInputStuck
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: Input is waiting, and a reads none of it.
              runbook: docs/runbook.md#windstreamerinputstuck

  - name: the log is large by its bytes or, where the broker keeps them to itself, by its records
    interval: 5m
    input_series:
      - { series: 'windstreamer_log_size_bytes{partition="0"}', values: 100e6x6 490e6x12 }
      - { series: 'windstreamer_log_records{partition="0"}', values: 60x18 }
      - { series: 'windstreamer_log_records{partition="1"}', values: 1000x6 2e6x12 }
      - { series: 'windstreamer_log_size_bytes{partition="2"}', values: 900e6x3 130e6x15 }
    alert_rule_test:
      - { eval_time: 40m, alertname: WindstreamerLogLarge }
      - eval_time: 80m
        alertname: WindstreamerLogLarge
        exp_alerts:
          - exp_labels: { severity: warning, partition: "0" }
            exp_annotations:
              summary: Partition 0 of the log is large.
              runbook: docs/runbook.md#windstreamerloglarge
          - exp_labels: { severity: warning, partition: "1" }
            exp_annotations:
              summary: Partition 1 of the log is large.
              runbook: docs/runbook.md#windstreamerloglarge

  - name: weak replication is told once for all instances, and not for a broker's restart
    interval: 5m
    input_series:
      - { series: 'windstreamer_weakly_replicated_topics{instance="a"}', values: 10x2 0x5 2x12 }
      - { series: 'windstreamer_weakly_replicated_topics{instance="b"}', values: 10x2 0x5 2x12 }
    alert_rule_test:
      - { eval_time: 35m, alertname: WindstreamerWeakReplication }
      - eval_time: 90m
        alertname: WindstreamerWeakReplication
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: One broker's failure could lose or stop forecasts.
              runbook: docs/runbook.md#windstreamerweakreplication

  - name: a partition without a leader is told, but not an election
    interval: 1m
    input_series:
      - { series: 'windstreamer_unreachable_partitions{instance="a"}', values: 0x2 3x1 0x5 1x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: WindstreamerPartitionUnreachable }
      - eval_time: 20m
        alertname: WindstreamerPartitionUnreachable
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: A partition has no leader that answers.
              runbook: docs/runbook.md#windstreamerpartitionunreachable

  - name: a break in the input is told for an hour
    interval: 5m
    input_series:
      - { series: 'windstreamer_input_breaks_total{instance="a",cause="replaced"}', values: 0x3 1x20 }
      - { series: 'windstreamer_input_breaks_total{instance="a",cause="expired"}', values: 0x24 }
    alert_rule_test:
      - { eval_time: 100m, alertname: WindstreamerInputBroken }
      - eval_time: 30m
        alertname: WindstreamerInputBroken
        exp_alerts:
          - exp_labels: { severity: warning, cause: replaced }
            exp_annotations:
              summary: Input may be lost (replaced).
              runbook: docs/runbook.md#windstreamerinputbroken

  - name: one failed commit is part of a hand-over
    interval: 1m
    input_series:
      - { series: 'windstreamer_commit_failures_total{instance="a"}', values: 0x5 1x15 2+1x10 }
    alert_rule_test:
      - { eval_time: 20m, alertname: WindstreamerCommitsFailing }
      - eval_time: 30m
        alertname: WindstreamerCommitsFailing
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: Commits keep failing on a.
              runbook: docs/runbook.md#windstreamercommitsfailing

  - name: a group with no data needs no snapshot
    interval: 5m
    input_series:
      - { series: 'windstreamer_snapshot_age_seconds{group="north"}', values: 1289600+300x60 }
      - { series: 'windstreamer_snapshot_age_seconds{group="south"}', values: 1289600+300x60 }
      - { series: 'windstreamer_group_status{group="south",status="stale"}', values: 1x60 }
    alert_rule_test:
      - { eval_time: 1h, alertname: WindstreamerSnapshotOld }
      - eval_time: 4h
        alertname: WindstreamerSnapshotOld
        exp_alerts:
          - exp_labels: { severity: warning, group: north }
            exp_annotations:
              summary: Group north has had no snapshot for 15 days.
              runbook: docs/runbook.md#windstreamersnapshotold

  - name: a fallback in a new process is seen, and ends after an hour
    interval: 1m
    input_series:
      - { series: 'windstreamer_restores_total{group="north",origin="older_snapshot"}', values: _x10 1x90 }
      - { series: 'windstreamer_restores_total{group="south",origin="older_snapshot"}', values: 0x100 }
    alert_rule_test:
      - { eval_time: 5m, alertname: WindstreamerSnapshotDamaged }
      - { eval_time: 90m, alertname: WindstreamerSnapshotDamaged }
      - eval_time: 15m
        alertname: WindstreamerSnapshotDamaged
        exp_alerts:
          - exp_labels: { severity: warning, group: north, origin: older_snapshot }
            exp_annotations:
              summary: Group north was restored from an older snapshot.
              runbook: docs/runbook.md#windstreamersnapshotdamaged

  - name: one reset is let pass
    interval: 5m
    input_series:
      - { series: 'windstreamer_estimator_resets_total{group="north",estimator="wiener"}', values: 0x72 1x12 2+1x5 }
    alert_rule_test:
      - { eval_time: 7h, alertname: WindstreamerEstimatorResetting }
      - eval_time: 450m
        alertname: WindstreamerEstimatorResetting
        exp_alerts:
          - exp_labels: { severity: warning, group: north, estimator: wiener }
            exp_annotations:
              summary: Estimator wiener in north keeps being reset.
              runbook: docs/runbook.md#windstreamerestimatorresetting

  - name: one poor lead is no loss of skill
    interval: 5m
    input_series:
      - { series: 'windstreamer_recent_skill_ratio{group="north",quantity="power",lead="1h"}', values: -0.05x340 }
      - { series: 'windstreamer_recent_skill_ratio{group="north",quantity="power",lead="6h"}', values: 0.1x24 -0.1x310 }
    alert_rule_test:
      - { eval_time: 25h, alertname: WindstreamerSkillLost }
      - eval_time: 27h
        alertname: WindstreamerSkillLost
        exp_alerts:
          - exp_labels: { severity: warning, group: north, quantity: power }
            exp_annotations:
              summary: The power forecast for north is worse than persistence.
              runbook: docs/runbook.md#windstreamerskilllost

  - name: coverage is held to the group's own band
    interval: 5m
    input_series:
      - { series: 'windstreamer_recent_coverage_ratio{group="north",quantity="speed",lead="1h"}', values: 0.79x300 }
      - { series: 'windstreamer_nominal_coverage_ratio{group="north"}', values: 0.9x300 }
      - { series: 'windstreamer_recent_coverage_ratio{group="south",quantity="speed",lead="1h"}', values: 0.79x300 }
      - { series: 'windstreamer_nominal_coverage_ratio{group="south"}', values: 0.8x300 }
    alert_rule_test:
      - { eval_time: 12h, alertname: WindstreamerCoverageOff }
      - eval_time: 25h
        alertname: WindstreamerCoverageOff
        exp_alerts:
          - exp_labels: { severity: warning, group: north, quantity: speed }
            exp_annotations:
              summary: The speed bands for north are too wide or too narrow.
              runbook: docs/runbook.md#windstreamercoverageoff

  - name: a weather model that recovers soon is let pass
    interval: 5m
    input_series:
      - { series: 'windstreamer_weather_failing_seconds{source="icon_eu"}', values: 0+300x5 0x20 }
      - { series: 'windstreamer_weather_failing_seconds{source="ecmwf_ifs025"}', values: 0x6 0+300x20 }
    alert_rule_test:
      - { eval_time: 25m, alertname: WindstreamerWeatherFailing }
      - eval_time: 80m
        alertname: WindstreamerWeatherFailing
        exp_alerts:
          - exp_labels: { severity: warning, source: ecmwf_ifs025 }
            exp_annotations:
              summary: The weather feed cannot get the newest run of ecmwf_ifs025.
              runbook: docs/runbook.md#windstreamerweatherfailing

  - name: a slow save of the restrictions file is let pass, and a lasting fault is not
    interval: 1m
    input_series:
      - { series: 'windstreamer_restrictions_file_failing_seconds{instance="a"}', values: 0 20 0 0 30+60x5 }
    alert_rule_test:
      - { eval_time: 1m, alertname: WindstreamerRestrictionsFileUnusable }
      - eval_time: 6m
        alertname: WindstreamerRestrictionsFileUnusable
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: Instance a cannot use the restrictions file, so changes to it are not in the bids.
              runbook: docs/runbook.md#windstreamerrestrictionsfileunusable

  - name: a missed issue is critical
    interval: 1m
    input_series:
      - { series: 'windstreamer_group_status{group="north",status="overdue"}', values: 0x10 1x20 }
    alert_rule_test:
      - { eval_time: 10m, alertname: WindstreamerIssuesStopped }
      - eval_time: 25m
        alertname: WindstreamerIssuesStopped
        exp_alerts:
          - exp_labels: { severity: critical, group: north }
            exp_annotations:
              summary: Group north has missed an issue time.
              runbook: docs/runbook.md#windstreamerissuesstopped

  - name: on the clock, late measurements give one warning, since forecasts go on
    interval: 5m
    input_series:
      - { series: 'windstreamer_group_status{group="metered",status="stale"}', values: 0x2 1x40 }
      - { series: 'windstreamer_issue_interval_seconds{group="metered"}', values: 86400x42 }
      - { series: 'windstreamer_site_degraded{group="metered",site="T1"}', values: 0x2 1x40 }
      - { series: 'windstreamer_group_status{group="live",status="stale"}', values: 0x2 1x40 }
    alert_rule_test:
      - { eval_time: 10m, alertname: WindstreamerMeasurementsLate }
      - { eval_time: 3h, alertname: WindstreamerSiteDegraded }
      - eval_time: 3h
        alertname: WindstreamerMeasurementsLate
        exp_alerts:
          - exp_labels: { severity: warning, group: metered }
            exp_annotations:
              summary: Measurements for metered are later than usual.
              runbook: docs/runbook.md#windstreamermeasurementslate
      - eval_time: 3h
        alertname: WindstreamerDataStale
        exp_alerts:
          - exp_labels: { severity: critical, group: live }
            exp_annotations:
              summary: Group live has stopped closing steps.
              runbook: docs/runbook.md#windstreamerdatastale

  - name: a daily source is let pass, and so is one that was given up a week ago
    interval: 5m
    input_series:
      - { series: 'windstreamer_source_age_seconds{group="north",source="daily"}', values: 86400+300x24 0+300x80 }
      - { series: 'windstreamer_source_age_seconds{group="north",source="stopped"}', values: 86400+300x104 }
      - { series: 'windstreamer_source_age_seconds{group="north",source="given-up"}', values: 604800+300x104 }
    alert_rule_test:
      - { eval_time: 6h, alertname: WindstreamerSourceStopped }
      - eval_time: 7h
        alertname: WindstreamerSourceStopped
        exp_alerts:
          - exp_labels: { severity: warning, group: north, source: stopped }
            exp_annotations:
              summary: Group north has had no run of stopped for over 30 hours.
              runbook: docs/runbook.md#windstreamersourcestopped

  - name: a suspect source is told at once, and a site that is off track if that lasts
    interval: 5m
    input_series:
      - { series: 'windstreamer_source_suspect_sites{group="north",source="gfs"}', values: 2x400 }
      - { series: 'windstreamer_source_suspect_sites{group="north",source="sound"}', values: 0x400 }
      - { series: 'windstreamer_distrusted_sites{group="north",reason="off_track"}', values: 1x400 }
      - { series: 'windstreamer_distrusted_sites{group="south",reason="off_track"}', values: 1x200 0x200 }
      - { series: 'windstreamer_distrusted_sites{group="south",reason="above_capacity"}', values: 1x400 }
    alert_rule_test:
      - eval_time: 10m
        alertname: WindstreamerSourceSuspect
        exp_alerts:
          - exp_labels: { severity: warning, group: north, source: gfs }
            exp_annotations:
              summary: Source gfs is sending group north what it never has.
              runbook: docs/runbook.md#windstreamersourcesuspect
      - { eval_time: 0m, alertname: WindstreamerSourceSuspect }
      - { eval_time: 30m, alertname: WindstreamerAboveCapacity }
      - { eval_time: 12h, alertname: WindstreamerOffTrack }
      - eval_time: 25h
        alertname: WindstreamerOffTrack
        exp_alerts:
          - exp_labels: { severity: warning, group: north }
            exp_annotations:
              summary: Outcomes in group north keep falling outside their bands.
              runbook: docs/runbook.md#windstreamerofftrack
      - eval_time: 2h
        alertname: WindstreamerAboveCapacity
        exp_alerts:
          - exp_labels: { severity: warning, group: south }
            exp_annotations:
              summary: A site of group south makes more than its stated capacity.
              runbook: docs/runbook.md#windstreamerabovecapacity

  - name: a group on the clock has its issue interval on top
    interval: 5m
    input_series:
      - { series: 'windstreamer_snapshot_age_seconds{group="metered"}', values: 1296000+300x320 }
      - { series: 'windstreamer_issue_interval_seconds{group="metered"}', values: 86400x320 }
    alert_rule_test:
      - { eval_time: 20h, alertname: WindstreamerSnapshotOld }
      - eval_time: 26h
        alertname: WindstreamerSnapshotOld
        exp_alerts:
          - exp_labels: { severity: warning, group: metered }
            exp_annotations:
              summary: Group metered has had no snapshot for 15 days.
              runbook: docs/runbook.md#windstreamersnapshotold
