groups:
  - name: allscale-receiver
    rules:
      - alert: AllScaleReceiverDown
        expr: absent(allscale_build_info)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No receiver is being scraped, so webhooks may be going unanswered.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalereceiverdown

      - alert: AllScaleWebhookLost
        expr: sum(increase(allscale_unkept_requests_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: An authentic webhook was kept by neither Postgres nor Redis.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalewebhooklost

      - alert: AllScalePostgresDown
        expr: min(allscale_postgres_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A receiver cannot write to Postgres.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalepostgresdown

      - alert: AllScaleRedisDown
        expr: min(allscale_redis_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A receiver cannot write to Redis, so nothing would be rescued.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleredisdown

      - alert: AllScaleRescueBacklog
        expr: max(allscale_rescue_oldest_age_seconds) > 300
        labels: {severity: critical}
        annotations:
          summary: Webhooks have waited in the rescue stream for over five minutes.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalerescuebacklog

      - alert: AllScaleRescueSetAside
        expr: max(allscale_rescue_set_aside) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No configured secret authenticates some rescue entries.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalerescuesetaside

      - alert: AllScaleSignatureFailures
        expr: sum by (store) (increase(allscale_requests_total{outcome="signature_mismatch"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Webhooks for store {{ $labels.store }} fail their signature check.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalesignaturefailures

      - alert: AllScaleClockDrift
        expr: |-
          max(abs(allscale_clock_drift_seconds) and on (instance) increase(allscale_commit_batch_size_count[30m]) > 0) > 120
          or sum(increase(allscale_requests_total{outcome="timestamp_out_of_range",store!="unknown"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Webhook timestamps are far from a receiver's clock. Beyond 300 s they are refused.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleclockdrift

      - alert: AllScaleCasesOpen
        # Quarantine has an alert of its own, and only AllScale can end a review.
        expr: max by (kind) (allscale_cases_open{kind!~"quarantined|in_review"}) > 0
        labels: {severity: warning}
        annotations:
          summary: Cases of the kind {{ $labels.kind }} need a person.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalecasesopen

      - alert: AllScaleQuarantineOpen
        expr: max(allscale_quarantine_open) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Authentic webhooks are in quarantine, and may be unpaid orders.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalequarantineopen

      - alert: AllScalePaymentsRecovered
        expr: max by (store) (increase(allscale_recovered_payments_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Payments of store {{ $labels.store }} were recovered from the API, so webhooks are being missed.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalepaymentsrecovered

      - alert: AllScaleIntentChecksFailing
        expr: |-
          sum(increase(allscale_intent_checks_total{result="error"}[1h])) > 0
          unless sum(increase(allscale_intent_checks_total{result="ok"}[1h])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No watched intent can be checked with AllScale, so a missed payment would go unseen.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleintentchecksfailing

      - alert: AllScalePollingBehind
        expr: max(allscale_polling_lag_seconds) > 120
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Checks of checkouts are behind, so a lost webhook is found late.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalepollingbehind

      - alert: AllScaleIntentConflict
        expr: sum(increase(allscale_intent_checks_total{result="conflict"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: AllScale's API and a stored payment disagree on the amount or coin.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleintentconflict

      - alert: AllScaleReloadFailed
        expr: sum(increase(allscale_reloads_total{result="error"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: New stores or secrets could not be loaded. The next start would fail.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalereloadfailed

      - alert: AllScaleDatabaseWentBack
        expr: time() - max(allscale_database_went_back_timestamp_seconds > 0) < 86400
        labels: {severity: critical}
        annotations:
          summary: Postgres has lost rows that it once had, as after a restore or a failover.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaledatabasewentback

      - alert: AllScaleRescueForAnotherDatabase
        expr: max(allscale_rescue_foreign_depth) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Rescued webhooks wait in this Redis for another database.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalerescueforanotherdatabase

      - alert: AllScaleWrongPath
        expr: sum by (store) (increase(allscale_requests_total{outcome="not_found",store!="unknown"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Webhooks for store {{ $labels.store }} arrive at a path that is not served.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalewrongpath

      - alert: AllScaleLogDropped
        expr: sum(increase(allscale_log_lines_dropped_total[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Nothing is taking a receiver's log, so lines are being dropped.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalelogdropped

      - alert: AllScaleShopBehind
        expr: |-
          max by (destination) (allscale_forward_oldest_age_seconds) > 300
          and max by (destination) (allscale_forward_backlog) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Events have waited over five minutes for {{ $labels.destination }}.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleshopbehind

      - alert: AllScaleEventsRefused
        expr: max by (destination) (allscale_forward_parked) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Events are being refused by {{ $labels.destination }}.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscaleeventsrefused

  # These read weeks of samples, so they run less often.
  - name: allscale-receiver-silence
    interval: 4m
    rules:
      # Each store is held to its own habits. A busy one is compared with the same
      # hours a week ago, so that nights and weekends pass. Three sales a week are missed
      # after two weeks, which chance alone does about once in three years.
      - alert: AllScaleStoreQuiet
        expr: |-
          sum by (store) (increase(allscale_requests_total{outcome="stored"}[6h])) == 0
          and sum by (store) (increase(allscale_requests_total{outcome="stored"}[6h] offset 1w)) >= 30
          or sum by (store) (increase(allscale_requests_total{outcome="stored"}[3d])) == 0
          and sum by (store) (increase(allscale_requests_total{outcome="stored"}[3d] offset 1w)) >= 15
          or sum by (store) (increase(allscale_requests_total{outcome="stored"}[1w])) == 0
          and sum by (store) (increase(allscale_requests_total{outcome="stored"}[3w] offset 1w)) >= 24
          or sum by (store) (increase(allscale_requests_total{outcome="stored"}[2w])) == 0
          and sum by (store) (increase(allscale_requests_total{outcome="stored"}[6w] offset 2w)) >= 12
        labels: {severity: warning}
        annotations:
          summary: Store {{ $labels.store }} has had no webhook for unusually long.
          runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalestorequiet
