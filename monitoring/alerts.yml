# Prometheus alert rules for `boardlife run --prom`. They grade as `boardlife status` does by default.
groups:
  - name: boardlife
    rules:
      # An alarm has already waited on the board, so it needs no `for`.
      - alert: BoardCoolingFailed
        expr: boardlife_alarm{kind="cooling"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }}: {{ $labels.monitor }} runs hot: check the fan, heat sink and vents now"

      - alert: BoardThrottling
        expr: boardlife_alarm{kind="throttling"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: {{ $labels.monitor }} is throttling: check the cooling and the load"

      - alert: BoardFlashSparesLow
        expr: boardlife_alarm{kind="spares"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: {{ $labels.monitor }} is running out of spare blocks: back up the flash"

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

      # A monitor too old to export life_short is judged by the low end of its interval.
      - alert: BoardLifeShort
        expr: >
          (
            boardlife_life_short == 1
            or (max without (bound) (boardlife_remaining_life_seconds{bound="low"}) < 90 * 86400 unless boardlife_life_short)
          )
          unless boardlife_end_of_life == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: {{ $labels.monitor }} has little life left: plan a replacement"

      - alert: BoardWornEarly
        expr: boardlife_contradicts_prior == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: {{ $labels.monitor }} is more worn than its age explains: inspect it"

      - alert: BoardSensorFailed
        expr: >
          max without (kind) (boardlife_alarm{kind="sensor"}) == 1
          or boardlife_degraded == 1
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
