rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1h

tests:
  - name: "Only in New York's weekday hours; time starts on a Thursday"
    interval: 1h
    input_series:
      - {series: 'marginwatch_quiet_seconds', values: 600x64}
    promql_expr_test:
      - expr: &q16 'count(ALERTS{alertname="FeedSilent", alertstate="firing"})'
        eval_time: 15h
        exp_samples: [{value: 1}]
      - {expr: *q16, eval_time: 14h, exp_samples: []}
      - {expr: *q16, eval_time: 20h, exp_samples: []}
      - {expr: *q16, eval_time: 63h, exp_samples: []}
