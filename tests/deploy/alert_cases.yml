# promtool test rules tests/deploy/alert_cases.yml
rule_files: [../../deploy/prometheus/alerts.yml]

tests:
  - name: "A call alerts once, though two workers report it, and ends when paid"
    interval: 1m
    input_series:
      - {series: 'marginwatch_unpaid_dollars{member="m",reason="projected_draw",instance="1"}', values: _ 4e8 stale}
      - {series: 'marginwatch_unpaid_dollars{member="m",reason="projected_draw",instance="2"}', values: _ 4e8 stale}
      - {series: 'marginwatch_unpaid_dollars{reason="fund_increase"}', values: 1e9x3}
    promql_expr_test:
      - expr: &q1 'count(ALERTS{alertname="MarginCall", alertstate="firing"})'
        eval_time: 1m
        exp_samples: [{value: 1}]
      - {expr: *q1, eval_time: 0m, exp_samples: []}
      - {expr: *q1, eval_time: 2m, exp_samples: []}

  - name: "A call paid between two scrapes still alerts"
    interval: 1m
    input_series:
      - {series: 'marginwatch_recently_called_dollars{member="m",reason="margin_deficit"}', values: _ 5e6}
    promql_expr_test:
      - expr: &q2 'count(ALERTS{alertname="MarginCall", alertstate="firing"})'
        eval_time: 1m
        exp_samples: [{value: 1}]
      - {expr: *q2, eval_time: 0m, exp_samples: []}

  - name: "Overdue"
    interval: 1m
    input_series:
      - {series: 'marginwatch_overdue_dollars{member="m",reason="projected_draw"}', values: _ 1e8}
      - {series: 'marginwatch_unpaid_dollars{member="m",reason="projected_draw"}', values: 1e8 1e8}
    promql_expr_test:
      - expr: &q3 'count(ALERTS{alertname="CallOverdue", alertstate="firing"})'
        eval_time: 1m
        exp_samples: [{value: 1}]
      - {expr: *q3, eval_time: 0m, exp_samples: []}

  - name: "An increase, and not a call"
    interval: 1m
    input_series:
      - {series: 'marginwatch_recently_called_dollars{reason="fund_increase"}', values: _ 1e9}
      - {series: 'marginwatch_recently_called_dollars{member="m",reason="committee"}', values: 1 1}
    promql_expr_test:
      - expr: &q4 'count(ALERTS{alertname="FundIncreased", alertstate="firing"})'
        eval_time: 1m
        exp_samples: [{value: 1}]
      - {expr: *q4, eval_time: 0m, exp_samples: []}

  - name: "Overdue calls and increases have their own alerts"
    interval: 1m
    input_series:
      - {series: 'marginwatch_recent_committee_notices{reason="cap_reached"}', values: _ 1}
      - {series: 'marginwatch_recent_committee_notices{reason="call_overdue"}', values: 1 1}
      - {series: 'marginwatch_recent_committee_notices{reason="tell_regulators"}', values: 1 1}
    promql_expr_test:
      - expr: &q5 'count(ALERTS{alertname="CommitteeNotice", alertstate="firing"})'
        eval_time: 1m
        exp_samples: [{value: 1}]
      - {expr: *q5, eval_time: 0m, exp_samples: []}

  - name: "At the line, and not a dollar below"
    interval: 1m
    input_series:
      - {series: 'marginwatch_projected_draw_dollars{group="g"}', values: 5849999999 5850000000}
      - {series: 'marginwatch_fund_call_line_dollars{instance="1"}', values: 5.85e9x1}
      - {series: 'marginwatch_fund_call_line_dollars{instance="2"}', values: 5.85e9x1}
    promql_expr_test:
      - expr: &q6 'count(ALERTS{alertname="DrawAtCallLine", alertstate="firing"})'
        eval_time: 1m
        exp_samples: [{value: 1}]
      - {expr: *q6, eval_time: 0m, exp_samples: []}

  - name: "Within 5% of the line"
    interval: 1m
    input_series:
      - {series: 'marginwatch_net_draw_dollars{group="g"}', values: 6.6e9 6.7e9}
      - {series: 'marginwatch_fund_increase_line_dollars', values: 7.02e9x1}
    promql_expr_test:
      - expr: &q7 'count(ALERTS{alertname="DrawNearIncreaseLine", alertstate="firing"})'
        eval_time: 1m
        exp_samples: [{value: 1}]
      - {expr: *q7, eval_time: 0m, exp_samples: []}

  - name: "Until the fund is stated"
    interval: 1m
    input_series:
      - {series: 'marginwatch_accounts', values: 3x4}
      - {series: 'marginwatch_fund_size_dollars', values: _x3 7.8e9}
    promql_expr_test:
      - expr: &q8 'count(ALERTS{alertname="NoFund", alertstate="firing"})'
        eval_time: 2m
        exp_samples: [{value: 1}]
      - {expr: *q8, eval_time: 1m, exp_samples: []}
      - {expr: *q8, eval_time: 3m, exp_samples: []}

  - name: "Unpriced for two minutes"
    interval: 1m
    input_series:
      - {series: 'marginwatch_unpriced_positions', values: 0 2x3}
    promql_expr_test:
      - expr: &q9 'count(ALERTS{alertname="UnpricedPositions", alertstate="firing"})'
        eval_time: 3m
        exp_samples: [{value: 1}]
      - {expr: *q9, eval_time: 2m, exp_samples: []}

  - name: "Stale for five minutes"
    interval: 1m
    input_series:
      - {series: 'marginwatch_stale_prices', values: 0 1x6}
    promql_expr_test:
      - expr: &q10 'count(ALERTS{alertname="StalePrices", alertstate="firing"})'
        eval_time: 6m
        exp_samples: [{value: 1}]
      - {expr: *q10, eval_time: 5m, exp_samples: []}

  - name: "One ready worker is enough"
    interval: 1m
    input_series:
      - {series: 'marginwatch_ready{instance="1"}', values: 0x4}
      - {series: 'marginwatch_ready{instance="2"}', values: 1 1 0 0}
    promql_expr_test:
      - expr: &q11 'count(ALERTS{alertname="NoWorker", alertstate="firing"})'
        eval_time: 3m
        exp_samples: [{value: 1}]
      - {expr: *q11, eval_time: 2m, exp_samples: []}

  - name: "Down for a minute"
    interval: 1m
    input_series:
      - {series: 'up{job="marginwatch",instance="1"}', values: 1 0 0}
      - {series: 'up{job="other"}', values: 0x3}
    promql_expr_test:
      - expr: &q12 'count(ALERTS{alertname="WorkerDown", alertstate="firing"})'
        eval_time: 2m
        exp_samples: [{value: 1}]
      - {expr: *q12, eval_time: 1m, exp_samples: []}

  - name: "A short recovery is no alert"
    interval: 1m
    input_series:
      - {series: 'marginwatch_ready{instance="1"}', values: 0 0 1 0x4}
    promql_expr_test:
      - expr: &q13 'count(ALERTS{alertname="WorkerNotReady", alertstate="firing"})'
        eval_time: 6m
        exp_samples: [{value: 1}]
      - {expr: *q13, eval_time: 5m, exp_samples: []}

  - name: "Behind in its margins"
    interval: 1m
    input_series:
      - {series: 'marginwatch_stalest_margin_seconds{instance="1"}', values: 9 9 11 11}
    promql_expr_test:
      - expr: &q14 'count(ALERTS{alertname="FallingBehind", alertstate="firing"})'
        eval_time: 3m
        exp_samples: [{value: 1}]
      - {expr: *q14, eval_time: 2m, exp_samples: []}

  - name: "Behind in its input"
    interval: 1m
    input_series:
      - {series: 'marginwatch_lag_events{instance="1"}', values: 9e4 9e4 2e5 2e5}
    promql_expr_test:
      - expr: &q15 'count(ALERTS{alertname="FallingBehind", alertstate="firing"})'
        eval_time: 3m
        exp_samples: [{value: 1}]
      - {expr: *q15, eval_time: 2m, exp_samples: []}

  - name: "A handover is no alert"
    interval: 1m
    input_series:
      - {series: 'marginwatch_unserved_partitions', values: 6 0 6 6}
    promql_expr_test:
      - expr: &q16 'count(ALERTS{alertname="GroupsUnserved", alertstate="firing"})'
        eval_time: 3m
        exp_samples: [{value: 1}]
      - {expr: *q16, eval_time: 2m, exp_samples: []}

  - name: "A new rejection"
    interval: 1m
    input_series:
      - {series: 'marginwatch_rejections_total', values: 0x6 1x9}
    promql_expr_test:
      - expr: &q17 'count(ALERTS{alertname="EventsRejected", alertstate="firing"})'
        eval_time: 7m
        exp_samples: [{value: 1}]
      - {expr: *q17, eval_time: 6m, exp_samples: []}
      - {expr: *q17, eval_time: 14m, exp_samples: []}

  - name: "A rejection before the first scrape"
    interval: 1m
    input_series:
      - {series: 'marginwatch_rejections_total', values: 3x9}
    promql_expr_test:
      - expr: &q18 'count(ALERTS{alertname="EventsRejected", alertstate="firing"})'
        eval_time: 1m
        exp_samples: [{value: 1}]
      - {expr: *q18, eval_time: 7m, exp_samples: []}

  - name: "Older than a long weekend"
    interval: 1m
    input_series:
      - {series: 'marginwatch_scenario_age_seconds', values: 345600x11 440000x11}
    promql_expr_test:
      - expr: &q19 'count(ALERTS{alertname="ScenariosOld", alertstate="firing"})'
        eval_time: 22m
        exp_samples: [{value: 1}]
      - {expr: *q19, eval_time: 11m, exp_samples: []}

  - name: "Billions read as money"
    interval: 1m
    input_series:
      - {series: 'marginwatch_recently_called_dollars{reason="fund_increase"}', values: 2.125e9}
    alert_rule_test:
      - alertname: FundIncreased
        eval_time: 0m
        exp_alerts:
          - exp_labels: {severity: critical, team: risk}
            exp_annotations:
              summary: The clearing fund grows by $2.125bn
              action: Tell the risk committee and the regulators today, and send each member its allocation from the fund_increase event.
