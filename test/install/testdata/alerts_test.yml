# For promtool test rules.
rule_files: [../../../docs/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'viewmerge_open_differences{instance="a", zone="live."}', values: 0 0 3x20}
      - {series: 'viewmerge_zone_mode{instance="a", zone="live.", mode="merge"}', values: 1x22}
      - {series: 'viewmerge_open_differences{instance="a", zone="trial."}', values: 3x22}
      - {series: 'viewmerge_zone_mode{instance="a", zone="trial.", mode="shadow"}', values: 1x22}
      - {series: 'viewmerge_backend_unanswered_total{backend="limiting"}', values: 0+6000x22}
      - {series: 'viewmerge_backend_unanswered_total{backend="sound"}', values: 0+1x22}
    alert_rule_test:
      - {eval_time: 1m, alertname: ViewmergeViewsDiffer, exp_alerts: []}
      - eval_time: 2m
        alertname: ViewmergeViewsDiffer
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, zone: live.}
            exp_annotations: {summary: "The secure view of live. does not follow the legacy view; is the signer running, and the legacy zone whole?"}
      - eval_time: 20m
        alertname: ViewmergeBackendDropsQueries
        exp_alerts:
          - exp_labels: {severity: warning, backend: limiting}
            exp_annotations: {summary: "limiting drops UDP queries that it answers over TCP; exempt the proxy from its rate limit."}
