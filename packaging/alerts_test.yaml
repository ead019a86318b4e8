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
  - interval: 1m
    input_series:
      - {series: 'firelane_site_degraded{instance="a", site="ridge", reason="guarantees_lost"}', values: 1x10 stale}
      - {series: 'firelane_site_degraded{instance="a", site="hill", reason="hop"}', values: 1x10 stale}
      - {series: 'firelane_site_degraded{instance="a", site="dale", reason="arriving_congested"}', values: 1x10 stale}
      - {series: 'firelane_site_degraded{instance="a", site="ford", reason="probe_unanswered"}', values: _x6 1x4 stale}
      - {series: 'firelane_observing{instance="a"}', values: 0x20}
      - {series: 'firelane_site_degraded{instance="b", site="moor", reason="priority_dropped"}', values: 1x20}
      - {series: 'firelane_site_degraded{instance="b", site="moor", reason="esp"}', values: 1x20}
      - {series: 'firelane_observing{instance="b"}', values: 1x20}
      - {series: 'firelane_site_capacity_bytes_per_second{instance="a", site="ridge", direction="downlink"}', values: 1000x20}
      - {series: 'firelane_site_present_capacity_bytes_per_second{instance="a", site="ridge", direction="downlink"}', values: 400x20}
      - {series: 'firelane_site_capacity_bytes_per_second{instance="a", site="hill", direction="downlink"}', values: 1000x20}
      - {series: 'firelane_site_present_capacity_bytes_per_second{instance="a", site="hill", direction="downlink"}', values: 900x20}
    alert_rule_test:
      # The hop is raised and the site behind it is not. Nor is a brief loss of probes, or an agent that only observes.
      - eval_time: 8m
        alertname: FirelaneSiteFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, site: ridge, reason: guarantees_lost}
            exp_annotations:
              summary: Priority traffic at ridge is not protected (guarantees_lost)
              description: firelane sites gives the link's present capacity and the cause.
      - eval_time: 8m
        alertname: FirelaneSiteAtRisk
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, site: dale, reason: arriving_congested}
            exp_annotations:
              summary: Firelane cannot keep its promise at dale (arriving_congested)
              description: firelane sites gives the cause.
      # Both end with their cause.
      - {eval_time: 12m, alertname: FirelaneSiteFailing}
      - {eval_time: 12m, alertname: FirelaneSiteAtRisk}
      - eval_time: 16m
        alertname: FirelaneLinkFaded
        exp_alerts:
          - exp_labels: {severity: info, instance: a, site: ridge, direction: downlink}
            exp_annotations:
              summary: The downlink of ridge carries 40% of its capacity
              description: Firelane follows the link. Look at the radio, or at a failover that has not ended.
