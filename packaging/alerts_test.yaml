# promtool test rules packaging/alerts_test.yaml
rule_files: [monitoring/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'firelane_lane_dropped_packets_total{instance="a", site="hill", lane="voice"}', values: 0+5x10}
      - {series: 'firelane_lane_dropped_packets_total{instance="a", site="hill", lane="best-effort"}', values: 0+5000x10}
      - {series: 'firelane_observing{instance="a"}', values: 0x10}
      - {series: 'firelane_lane_dropped_packets_total{instance="b", site="dale", lane="voice"}', values: 0+5x10}
      - {series: 'firelane_observing{instance="b"}', values: 1x10}
    alert_rule_test:
      # Neither a flood in best effort nor an agent that only observes wakes anybody.
      - eval_time: 8m
        alertname: FirelaneUrgentLaneDropping
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, site: hill, lane: voice}
            exp_annotations:
              summary: The voice lane of hill is dropping packets
              description: It is offered more than it may carry. firelane top shows by whom.
