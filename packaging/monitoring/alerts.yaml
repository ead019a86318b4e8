# Prometheus alert rules. They expect the scrape job to be named firelane.
groups:
  - name: firelane
    rules:
      - alert: FirelaneDown
        expr: up{job="firelane"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Firelane on {{ $labels.instance }} does not answer"
          description: "The kernel goes on enforcing what it has, but no bearer is learned and no emergency can start."
      - alert: FirelaneNotReady
        expr: firelane_component_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.component }} on {{ $labels.instance }} is not ready"
          description: "firelane status gives the cause."
      - alert: FirelaneUrgentLaneDropping
        expr: >-
          rate(firelane_lane_dropped_packets_total{lane=~"signalling|voice|emergency"}[5m]) > 0
          unless on (instance) firelane_observing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.lane }} lane of {{ $labels.site }} is dropping packets"
          description: "It is offered more than it may carry. firelane top shows by whom."
      # A fade that Firelane follows raises nothing until it costs a guarantee. A hop's trouble is raised once, at the hop.
      - alert: FirelaneSiteFailing
        expr: >-
          firelane_site_degraded{reason=~"priority_dropped|guarantees_lost|below_minimum|cannot_shape"}
          unless on (instance) firelane_observing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Priority traffic at {{ $labels.site }} is not protected ({{ $labels.reason }})"
          description: "firelane sites gives the link's present capacity and the cause."
      - alert: FirelaneSiteAtRisk
        expr: >-
          firelane_site_degraded{reason!~"priority_dropped|guarantees_lost|below_minimum|cannot_shape|observing|not_attached|hop"}
          unless on (instance) firelane_observing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Firelane cannot keep its promise at {{ $labels.site }} ({{ $labels.reason }})"
          description: "firelane sites gives the cause."
      - alert: FirelaneLinkFaded
        expr: firelane_site_present_capacity_bytes_per_second / firelane_site_capacity_bytes_per_second < 0.5
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "The {{ $labels.direction }} of {{ $labels.site }} carries {{ $value | humanizePercentage }} of its capacity"
          description: "Firelane follows the link. Look at the radio, or at a failover that has not ended."
      - alert: FirelaneGuaranteesWaiting
        expr: firelane_site_waiting_bearers > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Bearers at {{ $labels.site }} that lack their guarantee: {{ $value }}"
          description: "firelane events says who was refused or pre-empted, and why."
      - alert: FirelaneUnknownTunnels
        expr: rate(firelane_untreated_packets_total{reason=~"unknown_tunnel|esp"}[5m]) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Traffic on {{ $labels.instance }} passes as best effort ({{ $labels.reason }})"
          description: "Its signalling was not seen, or IPsec hides it. Check learn and interface."
      - alert: FirelaneSignallingMissed
        expr: increase(firelane_signalling_missed_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Firelane on {{ $labels.instance }} missed signalling"
          description: "Some bearers may be missing or out of date until they are next signalled."
      - alert: FirelaneTableNearlyFull
        expr: firelane_bearers / firelane_max_bearers > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Firelane on {{ $labels.instance }} is close to max_bearers"
          description: "Raise max_bearers and restart, which leaves enforcement in place."
      - alert: FirelaneDiskNearlyFull
        expr: firelane_state_dir_free_bytes < 256 * 1024 * 1024
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The disk of Firelane's state on {{ $labels.instance }} is nearly full"
          description: "On a full disk enforcement goes on, but changes are refused. New emergencies are the last to be refused."
      - alert: FirelaneAgentOutOfStep
        expr: firelane_engine_agents{state!="current"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Agents that are {{ $labels.state }}: {{ $value }}"
          description: "They enforce the last policy that they had. firelane agents names them."
      - alert: FirelaneOnlyObserving
        expr: firelane_observing == 1
        for: 7d
        labels: {severity: info}
        annotations:
          summary: "Firelane on {{ $labels.instance }} has only been observing for a week"
          description: "Nothing is enforced until the mode is enforce."
