# Prometheus alert rules for `boardlife run --prom`. The thresholds are a starting point.
groups:
  - name: boardlife
    rules:
      - alert: BoardEndOfLife
        expr: boardlife_end_of_life == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }}: {{ $labels.monitor }} has reached its end of life"

      - alert: BoardWorn
        expr: >
          boardlife_health_index_ratio >= 0.8
          unless boardlife_index_provisional == 1
          unless boardlife_end_of_life == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: {{ $labels.monitor }} has a health index of 0.8 or more"

      # By the low end of the interval: that is the date to plan a replacement for.
      - alert: BoardLifeShort
        expr: >
          boardlife_remaining_life_seconds{bound="low"} < 90 * 86400
          unless ignoring (bound) boardlife_end_of_life == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: {{ $labels.monitor }} may have under 90 days left"

      - alert: BoardSensorFailed
        expr: >
          boardlife_degraded == 1
          or increase(boardlife_gaps_total[1h]) > 0.5 * increase(boardlife_samples_total[1h])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: {{ $labels.monitor }} has a failed sensor, or mostly gaps"

      # A monitor that stops leaves a stale file or, under systemd, none. Widen 1h where samples are rarer than that.
      - alert: BoardMonitorStopped
        expr: >
          changes(boardlife_samples_total[1h]) == 0
          or (last_over_time(boardlife_samples_total[1d]) unless boardlife_samples_total)
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: {{ $labels.monitor }} takes no samples"
