rule_files: [../alerts.yml]
tests:
  - name: each fault fires its alert, once for two replicas, and health fires none
    interval: 1m
    input_series:
      - {series: 'machinecron_failing{job="api",instance="a",cron_job="bill"}', values: "0x9 1x30"}
      - {series: 'machinecron_failing{job="api",instance="b",cron_job="bill"}', values: "0x9 1x30"}
      - {series: 'machinecron_failing{job="api",instance="a",cron_job="blip"}', values: "0x7 1 0x30"}
      - {series: 'machinecron_lateness_seconds{job="api",instance="a",cron_job="bill"}', values: "0x9 0+60x30"}
      - {series: 'machinecron_missed_ticks_total{job="api",instance="a",cron_job="bill"}', values: "3x9 4x30"}
      - {series: 'machinecron_failed_ticks_total{job="api",instance="a",cron_job="bill"}', values: "0x40"}
      - {series: 'machinecron_store_up{job="api",instance="a"}', values: "1x9 0x30"}
      - {series: 'ginmachine_keys_age_seconds{job="api",instance="a"}', values: "300x9 3600+60x30"}
      - {series: 'ginmachine_requests_total{job="api",instance="a",code="ok"}', values: "0+100x40"}
      - {series: 'ginmachine_requests_total{job="api",instance="a",code="unavailable"}', values: "0+1x9 10+20x30"}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 9m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="CronJobFailing"}', value: 1}
          - {labels: '{alertname="CronJobLate"}', value: 1}
          - {labels: '{alertname="CronTicksLost"}', value: 1}
          - {labels: '{alertname="CronStoreDown"}', value: 1}
          - {labels: '{alertname="MachineKeysStale"}', value: 1}
          - {labels: '{alertname="MachineAuthUnavailable"}', value: 1}
