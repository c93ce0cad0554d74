# Each alert is quiet at the first time, and fires at the second.
rule_files:
  - ../helm/allscale-receiver/files/alerts.yml

tests:
  - interval: 1m
    input_series:
      - {series: 'allscale_build_info', values: '1x10 stale'}
    alert_rule_test:
      - {alertname: AllScaleReceiverDown, eval_time: 9m}
      - alertname: AllScaleReceiverDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No receiver is being scraped, so webhooks may be going unanswered.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalereceiverdown

  - interval: 1m
    input_series:
      - {series: 'allscale_unkept_requests_total', values: '0x10 1x10'}
    alert_rule_test:
      - {alertname: AllScaleWebhookLost, eval_time: 9m}
      - alertname: AllScaleWebhookLost
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: An authentic webhook was kept by neither Postgres nor Redis.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalewebhooklost

  - interval: 1m
    input_series:
      - {series: 'allscale_postgres_up', values: '1x5 0 1x3 0x10'}
    alert_rule_test:
      - {alertname: AllScalePostgresDown, eval_time: 7m}
      - alertname: AllScalePostgresDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A receiver cannot write to Postgres.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalepostgresdown

  - interval: 1m
    input_series:
      - {series: 'allscale_redis_up', values: '1x5 0x15'}
    alert_rule_test:
      - {alertname: AllScaleRedisDown, eval_time: 9m}
      - alertname: AllScaleRedisDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A receiver cannot write to Redis, so nothing would be rescued.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleredisdown

  - interval: 1m
    input_series:
      - {series: 'allscale_rescue_oldest_age_seconds', values: '0+60x10'}
    alert_rule_test:
      - {alertname: AllScaleRescueBacklog, eval_time: 4m}
      - alertname: AllScaleRescueBacklog
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Webhooks have waited in the rescue stream for over five minutes.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalerescuebacklog

  - interval: 1m
    input_series:
      - {series: 'allscale_rescue_set_aside', values: '0x5 2x15'}
    alert_rule_test:
      - {alertname: AllScaleRescueSetAside, eval_time: 9m}
      - alertname: AllScaleRescueSetAside
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: No configured secret authenticates some rescue entries.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalerescuesetaside

  - interval: 1m
    input_series:
      - {series: 'allscale_requests_total{store="eu",outcome="signature_mismatch"}', values: '0x10 1x10'}
      - {series: 'allscale_requests_total{store="us",outcome="stored"}', values: '0+1x20'}
    alert_rule_test:
      - {alertname: AllScaleSignatureFailures, eval_time: 9m}
      - alertname: AllScaleSignatureFailures
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, store: eu}
            exp_annotations:
              summary: Webhooks for store eu fail their signature check.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalesignaturefailures

  - interval: 1m
    input_series:
      - {series: 'allscale_clock_drift_seconds{instance="a"}', values: '2x10 -200x10'}
      - {series: 'allscale_commit_batch_size_count{instance="a"}', values: '0+1x20'}
      - {series: 'allscale_requests_total{store="unknown",outcome="timestamp_out_of_range"}', values: '0+1x20'}
    alert_rule_test:
      - {alertname: AllScaleClockDrift, eval_time: 9m}
      - alertname: AllScaleClockDrift
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Webhook timestamps are far from a receiver's clock. Beyond 300 s they are refused.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleclockdrift

  - interval: 1m
    input_series:
      - {series: 'allscale_requests_total{store="eu",outcome="timestamp_out_of_range"}', values: '0x10 1x10'}
    alert_rule_test:
      - {alertname: AllScaleClockDrift, eval_time: 9m}
      - alertname: AllScaleClockDrift
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Webhook timestamps are far from a receiver's clock. Beyond 300 s they are refused.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleclockdrift

  - interval: 1m
    input_series:
      - {series: allscale_polling_lag_seconds, values: '0 200 200 0 0 200x15'}
    alert_rule_test:
      - {alertname: AllScalePollingBehind, eval_time: 14m}
      - alertname: AllScalePollingBehind
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Checks of checkouts are behind, so a lost webhook is found late.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalepollingbehind

  - interval: 1m
    input_series:
      - {series: 'allscale_cases_open{kind="paid_twice"}', values: '0x5 1x15'}
      - {series: 'allscale_cases_open{kind="in_review"}', values: '1x20'}
    alert_rule_test:
      - {alertname: AllScaleCasesOpen, eval_time: 4m}
      - alertname: AllScaleCasesOpen
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, kind: paid_twice}
            exp_annotations:
              summary: Cases of the kind paid_twice need a person.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalecasesopen

  - interval: 1m
    input_series:
      - {series: 'allscale_quarantine_open', values: '0x5 1x15'}
    alert_rule_test:
      - {alertname: AllScaleQuarantineOpen, eval_time: 9m}
      - alertname: AllScaleQuarantineOpen
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Authentic webhooks are in quarantine, and may be unpaid orders.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalequarantineopen

  - interval: 1m
    input_series:
      - {series: 'allscale_recovered_payments_total{store="eu"}', values: '7x10 8x10'}
    alert_rule_test:
      - {alertname: AllScalePaymentsRecovered, eval_time: 9m}
      - alertname: AllScalePaymentsRecovered
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, store: eu}
            exp_annotations:
              summary: Payments of store eu were recovered from the API, so webhooks are being missed.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalepaymentsrecovered

  - interval: 1m
    input_series:
      - {series: 'allscale_intent_checks_total{result="error"}', values: '0+1x90'}
      - {series: 'allscale_intent_checks_total{result="ok"}', values: '0+1x5 5x85'}
    alert_rule_test:
      - {alertname: AllScaleIntentChecksFailing, eval_time: 30m}
      - alertname: AllScaleIntentChecksFailing
        eval_time: 85m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: No watched intent can be checked with AllScale, so a missed payment would go unseen.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleintentchecksfailing

  - interval: 1m
    input_series:
      - {series: 'allscale_intent_checks_total{result="conflict"}', values: '0x10 1x10'}
    alert_rule_test:
      - {alertname: AllScaleIntentConflict, eval_time: 9m}
      - alertname: AllScaleIntentConflict
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: AllScale's API and a stored payment disagree on the amount or coin.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleintentconflict

  - interval: 1m
    input_series:
      - {series: 'allscale_reloads_total{result="error"}', values: '0x10 1x10'}
    alert_rule_test:
      - {alertname: AllScaleReloadFailed, eval_time: 9m}
      - alertname: AllScaleReloadFailed
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: New stores or secrets could not be loaded. The next start would fail.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalereloadfailed

  - interval: 1m
    input_series:
      - {series: 'allscale_database_went_back_timestamp_seconds', values: '0x10 660x10'}
    alert_rule_test:
      - {alertname: AllScaleDatabaseWentBack, eval_time: 9m}
      - alertname: AllScaleDatabaseWentBack
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Postgres has lost rows that it once had, as after a restore or a failover.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaledatabasewentback

  - interval: 1m
    input_series:
      - {series: 'allscale_rescue_foreign_depth', values: '0x5 1x30'}
    alert_rule_test:
      - {alertname: AllScaleRescueForAnotherDatabase, eval_time: 15m}
      - alertname: AllScaleRescueForAnotherDatabase
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Rescued webhooks wait in this Redis for another database.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalerescueforanotherdatabase

  - interval: 1m
    input_series:
      - {series: 'allscale_requests_total{store="eu",outcome="not_found"}', values: '0x10 1x10'}
      - {series: 'allscale_requests_total{store="unknown",outcome="not_found"}', values: '0+9x20'}
    alert_rule_test:
      - {alertname: AllScaleWrongPath, eval_time: 9m}
      - alertname: AllScaleWrongPath
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, store: eu}
            exp_annotations:
              summary: Webhooks for store eu arrive at a path that is not served.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalewrongpath

  - interval: 1m
    input_series:
      - {series: 'allscale_log_lines_dropped_total', values: '0x10 40x10'}
    alert_rule_test:
      - {alertname: AllScaleLogDropped, eval_time: 9m}
      - alertname: AllScaleLogDropped
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Nothing is taking a receiver's log, so lines are being dropped.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalelogdropped

  - interval: 1m
    input_series:
      - {series: 'allscale_forward_oldest_age_seconds{destination="shop"}', values: '0+60x20'}
      - {series: 'allscale_forward_backlog{destination="shop"}', values: '4x20'}
      - {series: 'allscale_forward_oldest_age_seconds{destination="calm"}', values: '9000x20'}
      - {series: 'allscale_forward_backlog{destination="calm"}', values: '0x20'}
    alert_rule_test:
      - {alertname: AllScaleShopBehind, eval_time: 5m}
      - {alertname: AllScaleShopBehind, eval_time: 10m}
      - alertname: AllScaleShopBehind
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, destination: shop}
            exp_annotations:
              summary: Events have waited over five minutes for shop.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleshopbehind

  - interval: 1m
    input_series:
      - {series: 'allscale_forward_parked{destination="shop"}', values: '0 1 0 2x20'}
    alert_rule_test:
      - {alertname: AllScaleEventsRefused, eval_time: 2m}
      - {alertname: AllScaleEventsRefused, eval_time: 12m}
      - alertname: AllScaleEventsRefused
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical, destination: shop}
            exp_annotations:
              summary: Events are being refused by shop.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleeventsrefused
