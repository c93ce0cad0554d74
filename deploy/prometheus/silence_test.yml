# A sample an hour, over weeks.
rule_files:
  - ../helm/allscale-receiver/files/alerts.yml
evaluation_interval: 6h

tests:
  - name: a busy store is missed within hours, also after a restart, and a weekend or a store that never sold is not
    interval: 1h
    input_series:
      - {series: 'allscale_requests_total{store="busy",outcome="stored"}', values: '0+10x100 0+10x115 1150x200'}
      - {series: 'allscale_requests_total{store="weekdays",outcome="stored"}', values: '0+8x119 952x47 960+8x119 1912x47 1920+8x119 2872x47'}
      - {series: 'allscale_requests_total{store="new",outcome="stored"}', values: '0x500'}
    alert_rule_test:
      - {alertname: AllScaleStoreQuiet, eval_time: 9d}
      - alertname: AllScaleStoreQuiet
        eval_time: 9d12h
        exp_alerts:
          - exp_labels: {severity: warning, store: busy}
            exp_annotations:
              summary: Store busy has had no webhook for unusually long.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalestorequiet
      - alertname: AllScaleStoreQuiet
        eval_time: 13d18h
        exp_alerts:
          - exp_labels: {severity: warning, store: busy}
            exp_annotations:
              summary: Store busy has had no webhook for unusually long.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalestorequiet

  - name: three sales a week, with a lull of nine days, and then none after day 53
    interval: 1h
    input_series:
      - {series: 'allscale_requests_total{store="small",outcome="stored"}', values: '0x47 1x23 2x95 4x71 5x215 6x23 7x47 8x23 9x71 10x23 11x23 12x47 13x119 14x47 15x23 16x71 17x47 18x47 19x23 20x95 21x47 22x23 23x500'}
    alert_rule_test:
      - {alertname: AllScaleStoreQuiet, eval_time: 6d18h}
      - {alertname: AllScaleStoreQuiet, eval_time: 18d18h}
      - {alertname: AllScaleStoreQuiet, eval_time: 34d18h}
      - {alertname: AllScaleStoreQuiet, eval_time: 60d}
      - {alertname: AllScaleStoreQuiet, eval_time: 66d}
      - alertname: AllScaleStoreQuiet
        eval_time: 67d6h
        exp_alerts:
          - exp_labels: {severity: warning, store: small}
            exp_annotations:
              summary: Store small has had no webhook for unusually long.
              runbook_url: https://github.com/allscalereceiver/allscale-receiver/blob/main/docs/runbook.md#allscalestorequiet
